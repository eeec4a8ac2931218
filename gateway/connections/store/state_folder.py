"""What a gateway keeps in its state folder, so that it holds even if the database is lost."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site
from gateway.connections.store.damage import set_aside
from gateway.connections.store.isolations.encoding import packed, unpacked
from gateway.model.isolation import Isolation


class StateFolderError(GatewayError):
    """A file of the state folder cannot be written."""


@dataclass(frozen=True)
class _Notes:
    names: tuple[str, ...] = ()
    switched_off_by: str = ""


_NOTES = TypeAdapter(_Notes)


class StateFolder:
    """Several sites may share one."""

    def __init__(self, site: Site) -> None:
        self._site, self._folder = site, site.state_folder
        path = site.path.resolve()
        with contextlib.suppress(ValueError):
            path = Path(os.path.relpath(path, self._folder))
        self._key = hashlib.sha256(os.fsencode(path)).hexdigest()[:8]
        self._notes = self._folder / f"site-{self._key}.json"
        self.damaged: list[Path] = []
        """The isolations' files that could not be read. They stay, so that their alarm does."""

    def isolations(self) -> list[Isolation]:
        found, self.damaged = [], []
        for path in sorted(self._folder.glob("isolation-*.json")):
            try:
                data = json.loads(path.read_bytes())
                isolation = unpacked(data)
                ours = self._key == data["site"] or self._site.plant.name == data["plant"]
                if ours or self._site.writes_to(data["endpoint"], isolation.node):
                    found.append(isolation)
            except (OSError, ValueError, KeyError, RecursionError):
                self.damaged += [path] if os.path.exists(path) else []
        return found

    def keep(self, isolation: Isolation) -> None:
        site, path = self._site, self._path(isolation.uid)
        owner = {"site": self._key, "plant": site.plant.name, "endpoint": site.device}
        _write(path, packed(isolation) | owner)
        self.damaged = [each for each in self.damaged if each != path]

    def forget(self, uid: str) -> None:
        with contextlib.suppress(OSError):
            self._path(uid).unlink()

    @property
    def former_names(self) -> list[str]:
        """What the site's plant has been called."""
        return [name for name in self._read().get("names", []) if name != self._site.plant.name]

    def note_name(self) -> None:
        notes, names = self._read(), [*self.former_names, self._site.plant.name]
        if notes.get("names") != names:
            _write(self._notes, notes | {"names": names})

    @property
    def switched_off_by(self) -> str:
        """Who switched to shadow, unless someone has switched back since."""
        return str(self._read().get("switched_off_by", ""))

    def note_switch(self, off_by: str) -> None:
        _write(self._notes, self._read() | {"switched_off_by": off_by})

    def _path(self, uid: str) -> Path:
        return self._folder / f"isolation-{uid}.json"

    def _read(self) -> dict[str, Any]:
        try:
            notes = json.loads(self._notes.read_bytes())
            _NOTES.validate_python(notes)
        except OSError:
            return {}
        except (ValueError, RecursionError):
            set_aside(
                self._notes,
                "It held the plant's former names, and any switch to shadow. "
                "The audit trail has the switch too.",
            )
            return {}
        return dict(notes)


def _write(path: Path, data: dict[str, Any]) -> None:
    """Whole or not at all, and on the disk before this returns."""
    draft = path.with_suffix(f".{os.getpid()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            json.dump(data, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StateFolderError(f"{path} cannot be written: {error.strerror}.") from None
    # Windows cannot open a folder, and needs no help to keep the new name.
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
        os.fsync(folder)

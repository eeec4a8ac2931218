"""A site of its own for one run against a simulator in this process."""

import itertools
import json
from collections.abc import Mapping
from pathlib import Path

from gateway.base.bundled import example_names
from gateway.base.errors import BadInputError
from gateway.base.textfile import read_text
from gateway.base.toml_writer import entry
from gateway.base.tomlfile import read_toml
from gateway.connections.site.drafting import settings_in
from gateway.connections.site.site import Site, load_site

_SITE = """plant = "plant.toml"

[opcua]
endpoint = "{endpoint}"
security = "none"

[policy]
"""
_SOLVE_DEADLINE = 60
"""The simulator waits for each move."""
_COPIED = ("timezone", "forecast", "tags")


def new_folder(out: Path, stem: str, plant: Path) -> Path:
    """Make a folder with a copy of the plant file, so that no run overwrites another's history."""
    folders = (out / f"{stem}-{number}" for number in itertools.count(1))
    folder = next(folder for folder in folders if not folder.exists())
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise BadInputError(f"--out: cannot create {folder}: {error.strerror}.") from None
    (folder / "plant.toml").write_text(_portable(plant), encoding="utf-8")
    return folder


def write_site(folder: Path, endpoint: str, policy: Mapping[str, object]) -> Site:
    settings = {"solve_deadline": _SOLVE_DEADLINE, **policy}
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    (folder / "site.toml").write_text(_SITE.format(endpoint=endpoint) + lines, encoding="utf-8")
    return load_site(folder / "site.toml")


def copy_site(
    folder: Path, site: Site, server: Mapping[str, object], policy: Mapping[str, object]
) -> Site:
    """Write a site with a user's tags and policy, and none of their records or recipients.

    `server` replaces keys of the protocol's table, and None removes one. It must name the endpoint.
    """
    given, protocol = settings_in(site, folder), site.file.protocol
    settings = {key: value for key, value in given.items() if key in _COPIED}
    table = given[protocol] | dict(server)
    settings[protocol] = {key: value for key, value in table.items() if value is not None}
    settings["policy"] = given.get("policy", {}) | {"solve_deadline": _SOLVE_DEADLINE, **policy}
    lines = [entry("plant", "plant.toml")]
    lines += [entry(key, value) for key, value in settings.items() if not isinstance(value, dict)]
    for name, table in settings.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(entry(*each) for each in table.items())]
    (folder / "site.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return load_site(folder / "site.toml")


def _portable(source: Path) -> str:
    """A copy of a plant file, unless that would lose the way to the one that it extends."""
    if read_toml(source).get("extends") in (None, *example_names()):
        return read_text(source)
    return f"extends = {json.dumps(str(source.resolve()), ensure_ascii=False)}\n"

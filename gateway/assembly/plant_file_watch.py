"""The warning that the plant file on disk is not the one that a gateway runs."""

import asyncio
from pathlib import Path

from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.errors import GatewayError
from gateway.base.tomlfile import read_toml
from gateway.connections.site.site import Site, load_site
from gateway.model.inheritance import read_plant_data


class PlantFileWatch:
    """Looks at a site's plant file, and any that it extends. Comments and layout do not count."""

    def __init__(self, site: Site) -> None:
        """The file is taken to be as it was when the site was loaded."""
        self._site = site
        self._parents: dict[bytes, object] = {}
        """By the bytes of each file that was last read, the file that it extends."""
        self._data: tuple[list[bytes], str] = [], ""
        """The bytes of those files, and what they were parsed to."""
        self._content = self._read()
        self._on_disk = site.plant.version
        """The version that the file had at the last look, or none if it could not be loaded."""
        self._fault = ""

    def follow(self, site: Site) -> None:
        """Watch the file of a site that has just been loaded anew."""
        self._site = site
        self._content = None

    async def finding(self, in_force: str) -> str:
        """Return the warning for the version that is in force, or no text if the file is that."""
        content = await asyncio.to_thread(self._read)
        if content != self._content:
            self._content = content
            await asyncio.to_thread(self._load)
        if self._on_disk == in_force:
            return ""
        if self._fault:
            return f"The plant file has changed, and a restart would fail on it. {self._fault}"
        return (
            f"The plant file has changed. This gateway still runs version {in_force}. "
            "Take the new one up with `lempc reload`."
        )

    def _read(self) -> object:
        """Return what the files say. They are parsed only when their bytes have changed."""
        site = self._site
        try:
            path = locate(site.file.plant, PLANT_SUFFIX, site.path.parent)
            files = self._bytes_of(path)
            if files != self._data[0]:
                self._data = files, repr(read_plant_data(path))
        except (GatewayError, OSError) as error:
            return str(error)
        return self._data[1]

    def _bytes_of(self, path: Path) -> list[bytes]:
        """Return the bytes of a plant file, and of each that it extends."""
        parents: dict[bytes, object] = {}
        while (raw := path.read_bytes()) not in parents:
            is_known = raw in self._parents
            parent = self._parents[raw] if is_known else read_toml(path).get("extends")
            parents[raw] = parent
            if not isinstance(parent, str):
                break
            path = locate(parent, PLANT_SUFFIX, path.parent)
        self._parents = parents
        return list(parents)

    def _load(self) -> None:
        try:
            self._on_disk = load_site(self._site.path).plant.version
            self._fault = ""
        except GatewayError as error:
            self._on_disk = ""
            self._fault = str(error)

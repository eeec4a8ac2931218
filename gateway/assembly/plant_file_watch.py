"""The warning that the plant file on disk is not the one that a gateway runs."""

import asyncio

from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site, load_site
from gateway.model.inheritance import read_plant_data


class PlantFileWatch:
    """Looks at a site's plant file, and any that it extends. Comments and layout do not count."""

    def __init__(self, site: Site) -> None:
        """The file is taken to be as it was when the site was loaded."""
        self._site = site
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
        site = self._site
        try:
            return repr(read_plant_data(locate(site.file.plant, PLANT_SUFFIX, site.path.parent)))
        except GatewayError as error:
            return str(error)

    def _load(self) -> None:
        try:
            self._on_disk = load_site(self._site.path).plant.version
            self._fault = ""
        except GatewayError as error:
            self._on_disk = ""
            self._fault = str(error)

"""The DCS again, with the ways of a real server on a bad day. Its tank stands still."""

import asyncio
import math
from collections import Counter

from asyncua import ua

from tests.support.dcs import URI, Dcs, Type
from tests.support.plants import write_site
from tests.support.processes import eventually

CODES = ua.StatusCodes
STATE, LEVEL_OF_SERVICE = ua.ObjectIds.Server_ServerStatus_State, ua.ObjectIds.Server_ServiceLevel
FOLDERS = {
    "Area 1": ["TI1", "TI2", "FI[3]"],
    "Area 1/Pumps": ["P1", "P1 "],
    "Kept": ["Secret"],
    "I/O": ["Spaced "],
}
"""The last is one folder, with a slash in its name."""


def having(value, status=CODES.Good, kind=Type.Float, **stamps):
    return ua.DataValue(ua.Variant(value, kind), ua.StatusCode(status), **stamps)


class MoodyDcs(Dcs):
    def __init__(self):
        super().__init__()
        self._first_values = dict(self.values)
        self.calm_down()

    def calm_down(self):
        self.values, self.overrides, self.writes = dict(self._first_values), {}, []
        self.most, self.too_many, self.calls = math.inf, CODES.BadTooManyOperations, Counter()
        self.standard, self.hidden, self.failing_reads, self.failing_writes = {}, {}, 0, 0

    def site_with(self, opcua="", changes=(), period=600):
        """No call times out, however busy the machine."""
        text = self.site().path.read_text().replace("timeout = 2", f"timeout = 60\n{opcua}")
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        site = write_site()
        plant = site.path.with_name("plant.toml")
        plant.write_text(plant.read_text().replace("period = 0.25", f"period = {period}"))
        site.path.write_text(text)
        return site.path

    def hang_up(self):
        transports = list(self._server.iserver.asyncio_transports)
        for transport in transports:
            self._loop.call_soon_threadsafe(transport.abort)
        eventually(lambda: all(transport.is_closing() for transport in transports))

    def furnish(self):
        asyncio.run_coroutine_threadsafe(self._furnish(), self._loop).result(90)

    async def _furnish(self):
        index, folders = await self._server.get_namespace_index(URI), {}
        for path, names in FOLDERS.items():
            top, _, name = path.rpartition("/")
            parent, name = (folders[top], name) if top in folders else (None, path)
            folders[path] = await (parent or self._server.nodes.objects).add_folder(
                ua.NodeId(path, index), ua.QualifiedName(name, index)
            )
            for name in names:
                await folders[path].add_variable(
                    ua.NodeId(name, index), ua.QualifiedName(name, index), float(len(name))
                )
        views = self._server.iserver.view_service
        self._plain_browse, views.browse = views.browse, self._browse

    async def _serve(self, listening):
        self._loop = asyncio.get_running_loop()
        await super()._serve(listening)

    def _advance(self, seconds):
        pass

    def _count(self, service, nodes):
        self.calls[service] += 1
        if len(nodes) > self.most:
            raise ua.UaStatusCodeError(self.too_many)

    def _read(self, request):
        self._count("read", request.NodesToRead)
        if self.failing_reads > 0:
            self.failing_reads -= 1
            raise ua.UaStatusCodeError(CODES.BadSessionIdInvalid)
        results = super()._read(request)
        for place, item in enumerate(request.NodesToRead):
            self.calls[item.NodeId.Identifier] += 1
            results[place] = self.standard.get(item.NodeId.Identifier, results[place])
            if request.TimestampsToReturn == ua.TimestampsToReturn.Source:
                data = results[place]
                results[place] = ua.DataValue(data.Value, data.StatusCode, data.SourceTimestamp)
        return results

    async def _write(self, request, user=None):
        self._count("write", request.NodesToWrite)
        statuses = await super()._write(request, user)
        if self.failing_writes > 0:
            self.failing_writes -= 1
            raise ua.UaStatusCodeError(CODES.BadTimeout)
        return statuses

    def _browse(self, request):
        self._count("browse", request.NodesToBrowse)
        results = self._plain_browse(request)
        for place, item in enumerate(request.NodesToBrowse):
            if (whole_call := self.hidden.get(item.NodeId.Identifier)) is not None:
                if whole_call:
                    raise ua.UaStatusCodeError(CODES.BadUserAccessDenied)
                results[place] = ua.BrowseResult(ua.StatusCode(CODES.BadUserAccessDenied))
        return results

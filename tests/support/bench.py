"""`lempc sim` as a process, with a site that points at it."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from asyncua import Client, ua

from gateway.connections.opcua.numbers import seconds_of
from tests.support.plants import write_site


class Bench:
    def __init__(self, start, plant, *options, settings=""):
        write_site(plant)
        self.simulator = start("sim", "plant.toml", "--endpoint", "opc.tcp://127.0.0.1:0", *options)
        self.endpoint = self.simulator.says(r"opc\.tcp://\S+")[0]
        extra = (
            f'[opcua]\nendpoint = "{self.endpoint}"\nsecurity = "none"\n[policy]\nsolve_deadline '
            "= 30"
        )
        self.site = write_site(plant, f"{extra}\n[console]\nenabled = false\n{settings}")

    def read(self, *names):
        return self._call(lambda client, node: client.read_values([node(name) for name in names]))

    def write(self, name, value):
        self._call(lambda _, node: node(name).write_value(value))

    def call(self, method):
        self._call(lambda _, node: node("Plant").call_method(node(f"Plant.{method}").nodeid))

    def status(self, name):
        read = self._call(lambda _, node: node(name).read_data_value(raise_on_bad_status=False))
        return read.StatusCode.name

    def setpoint(self, name):
        """Its value, and the server's stamp of its last write."""
        data = self._call(lambda _, node: node(f"{name}.SP").read_data_value())
        return data.Value.Value, data.ServerTimestamp

    @property
    def time(self):
        return seconds_of(*self.read("Plant.Time"))

    def _call(self, action):
        async def call():
            async with Client(self.endpoint, timeout=30, watchdog_intervall=30) as client:
                index = await client.get_namespace_index("urn:lempc:plant")
                return await action(client, lambda name: client.get_node(ua.NodeId(name, index)))

        # A browser test has an event loop of its own on this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, call()).result()

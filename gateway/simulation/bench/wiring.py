"""How a scenario's plant is served: its endpoints, its I/O list, and a DCS's habits."""

from datetime import UTC

from gateway.connections.site.register_address import RegisterAddress
from gateway.simulation.bench.scenario import BenchScenario
from gateway.simulation.bench.scripting import script_of
from plant_sim import modbus_server
from plant_sim.modbus_server import ModbusService
from plant_sim.process import Process
from plant_sim.server import ANY_LOCAL_PORT, Simulator
from plant_sim.trace import Trace


def stepped_simulator(scenario: BenchScenario, process: Process, trace: Trace) -> Simulator:
    """Return the simulator of a scenario, with a clock that moves only when it is told to."""
    settings = scenario.file.simulator
    return Simulator(
        process,
        settings.endpoint or ANY_LOCAL_PORT,
        lockstep=True,
        script=script_of(scenario),
        trace=trace,
        zone=scenario.site.file.timezone if scenario.site else UTC,
        as_dcs=settings.dcs,
        modbus=modbus_service(scenario),
        io_map=scenario.io_map,
    )


def modbus_service(scenario: BenchScenario, endpoint: str | None = None) -> ModbusService | None:
    """Return how a scenario's plant is served over Modbus, if its site or its map needs that.

    An `endpoint` takes the place of the scenario's.
    """
    settings = scenario.file.simulator
    has_registers = any(isinstance(entry.address, RegisterAddress) for entry in scenario.io_map)
    endpoint = endpoint or settings.modbus
    if not (endpoint or has_registers or (scenario.site and scenario.site.file.modbus)):
        return None
    endpoint = endpoint or modbus_server.ANY_LOCAL_PORT
    return ModbusService(endpoint, settings.unit, settings.word_order)

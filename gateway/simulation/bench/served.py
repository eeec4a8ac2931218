"""A scenario's plant on a thread of its own, for a test that brings its own client."""

import asyncio
import contextlib
import threading
from collections.abc import Coroutine
from typing import Any

from gateway.simulation.bench.outcome import Outcome
from gateway.simulation.bench.scenario import BenchScenario
from gateway.simulation.bench.wiring import stepped_simulator
from plant_sim.trace import Trace


class Served:
    """Its clock stands still between calls of `step`."""

    def __init__(self, scenario: BenchScenario) -> None:
        self._scenario, self._trace = scenario, Trace(scenario.plant)

    def __enter__(self) -> "Served":
        with contextlib.ExitStack() as stack:
            process = stack.enter_context(self._scenario.process())
            self._loop = stack.enter_context(contextlib.closing(asyncio.new_event_loop()))
            (thread := threading.Thread(target=self._loop.run_forever, daemon=True)).start()
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            self._simulator = simulator = stepped_simulator(self._scenario, process, self._trace)
            self._call(simulator.__aenter__())
            stack.callback(lambda: self._call(simulator.__aexit__()))
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.close()

    @property
    def endpoint(self) -> str:
        return self._simulator.endpoint

    @property
    def modbus_endpoint(self) -> str | None:
        """Where the plant is served over Modbus, if the scenario has it served so."""
        return self._simulator.modbus_endpoint

    @property
    def is_over(self) -> bool:
        return self._simulator.has_run(self._scenario.file.duration)

    def step(self, periods: int = 1) -> None:
        for _ in range(periods):
            self._call(self._simulator.single_step())

    def outcome(self) -> Outcome:
        """Return the outcome so far. Expectations about the gateway are passed over."""
        return Outcome(self._scenario, self._trace)

    def _call(self, work: Coroutine[Any, Any, object]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

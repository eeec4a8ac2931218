"""The fixture `lempc_bench`, which pytest finds by itself. See docs/scenarios.md."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

# Every run of pytest imports this, so the numerical libraries wait until they are needed.
if TYPE_CHECKING:
    from gateway.simulation.bench.outcome import Outcome
    from gateway.simulation.bench.scenario import BenchScenario
    from gateway.simulation.bench.served import Served

Reference = str | Path | dict[str, Any]


class Bench:
    """A scenario is a file, a bundled name, or what a file would hold. `keys` replace its own."""

    def __init__(self, folder: Path, closing: contextlib.ExitStack) -> None:
        self._folder, self._closing = folder, closing

    def run(self, scenario: Reference, **keys: Any) -> Outcome:
        """Play a scenario with the gateway in control, as `lempc test` does."""
        from gateway.assembly.bench import play
        from gateway.simulation.offline import run_to_end

        return run_to_end(play(_load(scenario, keys), self._folder))

    def serve(self, scenario: Reference, **keys: Any) -> Served:
        """The plant alone, until the test ends."""
        from gateway.simulation.bench.served import Served

        return self._closing.enter_context(Served(_load(scenario, keys)))


@pytest.fixture
def lempc_bench(tmp_path: Path) -> Iterator[Bench]:
    """Runs scenarios, with the gateway or for a client of the test's own."""
    with contextlib.ExitStack() as closing:
        yield Bench(tmp_path, closing)


def _load(scenario: Reference, keys: dict[str, Any]) -> BenchScenario:
    from gateway.simulation.bench.scenario import load_scenario, scenario_from

    if isinstance(scenario, dict):
        return scenario_from(scenario | keys)
    return load_scenario(scenario, **keys)

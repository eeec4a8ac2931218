"""a longer horizon, and a larger plant"""

import time

from benchmarks.problems import bare_benzene, bundled, reactor_chain
from benchmarks.timing import OURS, compare, measure
from gateway.control.cache.library import Library
from gateway.control.mpc.decision import Memory, Source
from gateway.control.mpc.goal import Goal
from gateway.cycle.decide.host import ControllerHost
from gateway.model import Situation, plant_from


def main() -> None:
    for name, short, long, steps in (
        ("benzene, horizon 6 and 60", bare_benzene(6), bare_benzene(60), 45),
        ("reactor, horizon 10 and 100", bundled("reactor"), bundled("reactor", horizon=100), 300),
    ):
        first, second = compare((OURS, short, steps), (OURS, long, steps))
        print(
            f"{name}: {first.median_ms:.2f} and {second.median_ms:.2f} ms a step, "
            f"{second.median_ms / first.median_ms:.1f} times; profit {first.profit:.2f} and "
            f"{second.profit:.2f}; {first.fallbacks + second.fallbacks} fallbacks"
        )
    chain = measure(OURS, reactor_chain(), 90)
    print(
        f"chain, 250 states and 50 inputs: {chain.median_ms:.0f} ms a step, "
        f"{chain.worst_ms:.0f} ms at worst, {chain.peak_mb:.0f} MB, "
        f"{chain.set_up_s:.0f} s to set up; {chain.fallbacks} fallbacks"
    )
    print(f"Its first step from a state that it has not prepared for: {_unprepared():.1f} s")


def _unprepared() -> float:
    plant = plant_from(reactor_chain())
    library, host = Library(plant), ControllerHost(plant.file)
    host.warm_up()
    goal = Goal(library.normal.configuration, (library.normal,))
    state = plant.states.initial + 0.05 * plant.state_scale
    began = time.perf_counter()
    decision = host.step(Situation(0.0, state, plant.nominal, plant.inputs.initial), goal, Memory())
    assert decision.source is Source.OPTIMIZER
    return time.perf_counter() - began

"""a longer horizon, and a larger plant"""

from benchmarks.problems import bare_benzene, bundled, reactor_chain
from benchmarks.timing import OURS, compare, measure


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
        f"{chain.worst_ms:.0f} ms "
        f"at worst, {chain.peak_mb:.0f} MB, "
        f"{chain.set_up_s:.0f} s to design; {chain.fallbacks} fallbacks"
    )

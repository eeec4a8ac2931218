"""a generated plant of 20 inputs, 40 outputs and 200 responses, with a horizon of 100"""

from benchmarks.timing import OURS, measure
from tests.support.generated import response_plant

_STEPS = 60


def main() -> None:
    plant = response_plant(0)
    timing = measure(OURS, plant.file.model_dump(exclude_defaults=True), _STEPS)
    shares = (ms / 1000 / plant.period for ms in (timing.median_ms, timing.worst_ms))
    print("A step takes {:.1%} of the period in the median, and {:.1%} at worst.".format(*shares))
    print(f"Set-up takes {timing.set_up_s:.0f} s, and memory peaks at {timing.peak_mb:.0f} MB.")
    print(f"It falls back {timing.fallbacks} times, and passes a limit by {timing.excess:.2%}.")

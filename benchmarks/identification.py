"""responses found in step tests of generated plants, with 10% noise and as much drift"""

from tests.support.trials import scores

_PLANTS = range(100, 160)


def main() -> None:
    for aim, met in scores(_PLANTS).items():
        print(f"{aim}: {sum(met)} of {len(met)}, {sum(met) / len(met):.0%}")

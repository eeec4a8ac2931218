"""responses found in long and in short step tests of generated plants"""

from collections import defaultdict

from tests.support.short_peer import peer_gains
from tests.support.short_trials import outcomes, short_trial
from tests.support.trials import scores

_PLANTS = range(100, 160)
_SHORT_TESTS = range(2000, 2150)
"""Seeds that are kept apart from the tests' own, and on which nothing was tuned."""
_BOUNDS_IN_A_GAIN = 1.96 / 0.1
"""The least gain that the data can settle, in Cramér-Rao bounds: its 95% interval is within 10%."""


def main() -> None:
    long_tests()
    short_tests()


def long_tests() -> None:
    print("Long tests")
    for aim, met in scores(_PLANTS).items():
        _show(aim, met)


def short_tests() -> None:
    found = list(outcomes(_SHORT_TESTS))
    real = [each for each in found if each.truth]
    peers = {seed: peer_gains(short_trial(seed)) for seed in _SHORT_TESTS}
    groups = defaultdict(list)
    for each in real:
        peer = peers[each.seed][each.source]
        can_settle = abs(each.truth) >= _BOUNDS_IN_A_GAIN * peer.bound
        is_peer_right = abs(peer.gain - each.truth) <= 0.1 * abs(each.truth)
        groups[each.kind["inputs"], "can" if can_settle else "cannot"].append((each, is_peer_right))
    for (inputs, ability), pairs in sorted(groups.items()):
        print(f"Short tests, {inputs} in, where the data {ability} settle the gain")
        group, peer_results = zip(*pairs, strict=True)
        _show("the peer is within 10%", list(peer_results))
        _show("within 10%", [each.is_right for each in group])
        _show("called settled", [not each.is_doubted for each in group])
        _show("wrong, with no warning", [not (e.is_right or e.is_doubted) for e in group])
    print("All short tests")
    _show("a real gain called no effect", [each.says_no_effect for each in real])
    _show("a real gain with no response found", [not each.has_response for each in real])
    _show("a lag taken for an integrator", [e.has_response and e.gain is None for e in real])
    _show("gain covered", [each.is_covered for each in real if each.gain is not None])
    idle = [each for each in found if not each.truth]
    _show("an idle input called no effect", [each.says_no_effect for each in idle])
    _show("an idle input given a response", [each.has_response for each in idle])


def _show(aim: str, met: list[bool]) -> None:
    print(f"  {aim}: {sum(met)} of {len(met)}, {sum(met) / len(met):.0%}")

"""The isolation's own state machine, and the clock that it counts on."""

import functools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.connections.signals.tag_clock import TagClock
from gateway.model import Outage
from gateway.model.isolation import Isolation, Release
from tests.support.plants import make
from tests.support.runs import messages, run_of

HELD = Isolation("a", 1, Outage("steam", 10, 20), reached=10.0)
copies = st.builds(
    functools.partial(replace, HELD),
    outage=st.builds(Outage, st.just("steam"), st.integers(0, 10), st.integers(20, 22)),
    reached=st.integers(10, 30),
    release=st.none() | st.builds(Release, st.sampled_from(["complete", "clock"]), st.just("x")),
)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40), st.integers(0, 40))))
def test_no_edit_shortens_it(edits):
    isolation = HELD
    for start, length, now in edits:
        edited = isolation.following(Outage("steam", start, start + length), now)
        assert edited.outage.start <= isolation.outage.start
        assert edited.outage.end >= isolation.outage.end
        isolation = edited


@given(copies, copies)
def test_copies_merge_either_way_round_and_a_clock_ends_only_the_end_that_it_knew(one, other):
    merged, mirrored = one.merged(other), other.merged(one)
    assert replace(merged, release=None) == replace(mirrored, release=None)
    end = max(one.outage.end, other.outage.end)
    ends_it = [
        c.release and (c.release.how == "complete" or c.outage.end == end) for c in (one, other)
    ]
    assert bool(merged.release) == bool(mirrored.release) == any(ends_it)


@pytest.mark.parametrize(
    ("inputs", "held"),
    [
        ({"vapour": "s=1", "gas": "s=2"}, ["vapour"]),
        ({"steam": "s=9", "gas": "s=2"}, ["steam"]),
        ({"gas": "s=1", "steam": "s=2"}, ["gas", "steam"]),
        ({"vapour": "s=9", "gas": "s=8"}, ["vapour"]),
        ({"gas": "s=2"}, []),
    ],
)
def test_it_finds_its_actuator_after_a_rename(inputs, held):
    assert replace(HELD, node="s=1", others=("gas", "s=2")).holds(inputs) == held


@pytest.mark.parametrize(("speed", "jump"), [(1, 90), (1, 86400), (40, 86400)])
def test_a_clock_tag_that_jumps_ahead_and_back_has_counted_no_more(speed, jump):
    clock = TagClock(period=60)
    for tick in range(81):
        now = tick / 4
        clock.hear(1e9 + (speed * now) // 1 + jump * (10 <= now < 11), now, speed)
    assert 19 * speed <= clock.steady <= 20 * speed


def test_a_simulator_that_is_stepped_or_sped_up_is_believed():
    clock = TagClock(period=1)
    for now, time in ((0, 0), (30, 0), (30.01, 100), (30.02, 101)):
        clock.hear(time, now, 1)
    assert clock.steady == 101
    for tick in range(1, 11):
        clock.hear(101 + 1000 * tick, 30.02 + tick / 4, 1 if tick < 3 else 4000)
    assert clock.steady > 9000


@pytest.mark.long
def test_noise_and_a_wrong_model_do_not_withdraw_it():
    noisy = make("reactor", {"states.T.noise": 0.2, "states.CA.noise": 0.005})
    run = run_of(noisy, 130, ("cooler", 60, 125), noise_seed=1, true_parameters={"k0": 74e9})
    shown = [each.split()[4] for each in messages(run, "window")]
    assert shown == ["preparing.", "ready.", "active.", "done."]

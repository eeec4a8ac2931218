import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from gateway.connections.opcua.numbers import NUMERIC, to_model, to_tag
from gateway.connections.signals.freshness import Freshness
from gateway.connections.signals.pacing import TagPacer
from gateway.connections.site.site_file import Tag

Type = ua.VariantType
NOON = datetime(2027, 3, 1, 12, tzinfo=UTC)


def tag(scale=1, offset=0):
    return Tag.model_validate({"node": "i=1", "scale": scale, "offset": offset})


@given(st.sampled_from(NUMERIC), st.floats(0.1, 0.7), st.sampled_from([0.007, -0.007]))
def test_a_value_in_any_type_stays_within_its_limits(kind, value, scale):
    scaled = tag(scale, offset=0 if scale > 0 else 0.8)
    raw = to_tag(scaled, kind, value, 0.1, 0.7)
    sent = ua.ua_binary.variant_to_binary(ua.Variant(raw, kind))
    arrived = to_model(scaled, ua.ua_binary.variant_from_binary(ua.ua_binary.Buffer(sent)).Value)
    assert 0.1 <= arrived <= 0.7
    assert arrived == pytest.approx(value, abs=0.007)


@pytest.mark.parametrize(
    ("kind", "value"),
    [(Type.Int16, 40000), (Type.Byte, -3), (Type.Float, 1e300), (Type.Double, math.nan)],
)
def test_a_value_that_the_type_cannot_hold_is_not_written(kind, value):
    assert to_tag(tag(), kind, value, -math.inf, math.inf) is None


def test_age_runs_on_our_clock_from_the_last_new_timestamp():
    freshness = Freshness()

    def age(stamp_seconds, now):
        data = ua.DataValue(1.0, SourceTimestamp=NOON + timedelta(seconds=stamp_seconds))
        return freshness.observe("T", data, ua.DataValue(NOON), now)

    assert age(-7200, now=0) == (7200, False)
    assert age(-7199, now=1) == (0, False), "it moves, so its clock is merely off"
    assert age(-7199, now=31) == (30, True)


def test_cycles_keep_to_their_grid_and_skip_what_they_miss():
    pacer, clock, began = TagPacer(10), [1000.0], []

    async def read_clock():
        clock[0] += 1
        pacer.observe(clock[0])

    async def cycle():
        pacer.observe(clock[0])
        pacer.start()
        pacer.rate = 1e6
        for work in (3, 9, 11, 25, -500, 0):
            clock[0] += work
            pacer.observe(clock[0])
            await pacer.wait(read_clock)
            began.append(pacer.elapsed)

    asyncio.run(cycle())
    assert began == [10, 20, 31, 60, 70, 80]

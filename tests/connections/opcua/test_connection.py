"""Links that drop, sessions that time out, and limits that are not advertised."""

import asyncio
import contextlib

import pytest
from asyncua import ua
from asyncua.server.internal_session import InternalSession
from hypothesis import given
from hypothesis import strategies as st

from gateway.base.errors import LinkError
from gateway.connections.opcua.batching import Batcher
from gateway.connections.opcua.session import Session
from gateway.connections.signals.link import SiteLink
from gateway.connections.signals.pacing import TagPacer
from gateway.connections.site.site import load_site
from tests.support.moody_dcs import CODES


def on_link(path, work):
    async def run():
        site = load_site(path)
        async with SiteLink(site, writing=True) as link:
            await link.read()
            return await work(link, site.plant.inputs)

    return asyncio.run(run())


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


def test_a_link_that_drops_between_cycles_is_restored_before_the_next(moody):
    async def idle(link, _):
        waiting, before = asyncio.create_task(link.next_cycle()), set(moody.sessions)
        moody.hang_up()
        await until(lambda: set(moody.sessions) - before)
        assert not waiting.done()
        waiting.cancel()
        return await link.read()

    assert on_link(moody.site_with(), idle).states[0] == 4


@pytest.mark.parametrize("look", ["read", "standing"])
def test_a_read_is_tried_once_more_on_a_new_session(moody, look):
    async def fail(link, _):
        moody.hang_up()
        await getattr(link, look)()
        moody.failing_reads = 1
        await getattr(link, look)()
        moody.failing_reads = 1000
        with pytest.raises(LinkError, match="BadSessionIdInvalid"):
            await getattr(link, look)()

    on_link(moody.site_with(), fail)


def test_a_move_that_has_waited_a_period_for_the_link_is_not_written(moody):
    async def fail(link, _):
        moody.failing_reads = 1
        with pytest.raises(LinkError, match="too old to write"):
            await link.standing()

    on_link(moody.site_with(period=0.001), fail)


def test_a_write_that_fails_is_never_sent_again(moody):
    async def write(link, limits):
        moody.failing_writes = 1
        with pytest.raises(LinkError):
            await link.write({"pump": 3}, limits)
        await link.read()

    on_link(moody.site_with(), write)
    assert moody.written("pump") == [3]


def test_a_clock_tag_that_is_unheard_for_a_moment_costs_no_cycle():
    pacer, heard = TagPacer(600), iter([100, None, 300, 600])

    async def read_clock():
        if (time := next(heard)) is None:
            raise LinkError("lost")
        pacer.observe(time)
        pacer.rate = 1.0

    pacer.observe(0)
    pacer.start()
    asyncio.run(pacer.wait(read_clock))
    assert pacer.elapsed == 600


def test_the_session_outlasts_a_call_and_is_kept_alive_within_what_is_granted(moody, monkeypatch):
    """The server grants 60 ms but is lenient, so that a busy machine loses nothing."""
    create, asked = InternalSession.create_session, []

    async def grant_less(session, request, *arguments, **options):
        asked.append(request.RequestedSessionTimeout / 1000)
        result = await create(session, request, *arguments, **options)
        result.RevisedSessionTimeout = 60
        return result

    async def idle():
        async with Session(load_site(moody.site_with())):
            await until(lambda: moody.calls["read"] > 30)

    monkeypatch.setattr(InternalSession, "create_session", grant_less)
    asyncio.run(idle())
    assert 60 < asked[0] <= 180, "opcua.timeout is 60"


@pytest.mark.parametrize(
    ("most", "status"), [(1, CODES.BadTooManyOperations), (3, CODES.BadRequestTooLarge)]
)
def test_a_limit_that_is_not_advertised_is_found_by_halving(moody, lempc, most, status):
    async def write(link, limits):
        moody.most, moody.too_many = most, status
        reading = await link.read()
        return reading, await link.write({"pump": 3, "valve": 1}, limits)

    reading, outcome = on_link(moody.site_with(), write)
    assert reading.states.tolist() == [4, 4]
    assert outcome == ({"pump": 3, "valve": 1}, {})
    assert (moody.written("pump"), moody.written("valve")) == ([3], [1])
    assert "are good" in lempc("check", "site.toml").out
    assert len(lempc("browse", "site.toml", "--json").json) == 22


@given(
    st.integers(0, 60),
    st.integers(1, 70),
    st.sampled_from(["fault", "each item", "the excess", "cut short", "after the deed"]),
    st.booleans(),
)
def test_however_a_server_refuses_a_batch_no_write_is_made_twice(count, most, manner, reading):
    done, too_many = [], ua.StatusCode(CODES.BadTooManyOperations)

    async def call(batch):
        if len(batch) > most and manner == "fault":
            raise ua.UaStatusCodeError(too_many.value)
        taken = [] if len(batch) > most and manner == "each item" else batch[:most]
        done.extend(taken)
        if len(batch) > most and manner == "after the deed":
            raise ua.UaStatusCodeError(CODES.BadResponseTooLarge)
        return [*taken, *[too_many] * (len(batch) - len(taken)) * (manner != "cut short")]

    in_doubt = not reading and count > most and manner in ("cut short", "after the deed")
    with pytest.raises((ValueError, ua.UaError)) if in_doubt else contextlib.nullcontext():
        assert asyncio.run(Batcher(reading).run(range(count), call)) == list(range(count))
    assert reading or len(done) == len(set(done))

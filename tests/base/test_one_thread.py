"""Our work is on one thread, and whatever is the caller's keeps the caller's number."""

import asyncio
import threading

import pytest
import threadpoolctl

from gateway import api
from gateway.base.one_thread import awaited_on_one_thread, on_one_thread
from gateway.control.estimation.kalman import KalmanFilter
from tests.support.plants import make


@pytest.fixture
def threads():
    """The caller has three. Gives a function for the numbers that the BLAS libraries have now."""
    on_one_thread(int)()  # This loads the libraries.
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    if not len(libraries):
        pytest.skip("the threads of this platform's BLAS cannot be set")
    with libraries.limit(limits=3):
        yield lambda: {each["num_threads"] for each in libraries.info()}
        assert {each["num_threads"] for each in libraries.info()} == {3}


def test_a_simulation_and_a_loop_have_one_and_their_caller_has_its_own(threads, monkeypatch):
    ours, callers, correct = [], [], KalmanFilter.correct
    monkeypatch.setattr(KalmanFilter, "correct", lambda *a: ours.append(threads()) or correct(*a))
    plant = make("tank")
    api.simulate(plant, api.Scenario(3 * plant.period), lambda _: callers.append(threads()))
    in_simulation = len(ours)
    loop = api.Loop(plant)
    for _ in range(2):
        loop.step(plant.shown(plant.states.initial))
        callers.append(threads())
    assert 0 < in_simulation < len(ours)
    assert ours == [{1}] * len(ours)
    assert callers == [{3}] * 5


def test_the_callers_tasks_keep_their_threads_and_can_cancel_ours(threads):
    seen = []

    async def ours():
        try:
            while True:
                seen.append(threads())
                await asyncio.sleep(0)
        finally:
            await asyncio.sleep(0)
            seen.append(threads())

    async def caller():
        task = asyncio.create_task(awaited_on_one_thread(ours()))
        for _ in range(2):
            await asyncio.sleep(0)
            seen.append(threads())
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
        return await awaited_on_one_thread(asyncio.sleep(0.001, "done"))

    assert asyncio.run(caller()) == "done"
    assert seen == [{1}, {3}, {1}, {3}, {1}]


def test_the_callers_number_is_back_after_two_threads_that_overlap_and_an_error(threads):
    has_entered, may_leave = threading.Event(), threading.Event()
    later = threading.Thread(target=on_one_thread(lambda: has_entered.set() or may_leave.wait()))

    @on_one_thread
    def first():
        later.start()
        has_entered.wait()
        raise api.GatewayError("it failed")

    with pytest.raises(api.GatewayError):
        first()
    may_leave.set()
    later.join()
    assert threads() == {3}

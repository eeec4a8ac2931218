"""The yes or no comes first, and whoever waits for the rest can stop it."""

import signal
from concurrent.futures import Future
from dataclasses import replace
from unittest import mock

import pytest

from gateway.control.design.conditions import Conditions
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.worker import WorkerError
from gateway.maintenance.onlooker import Answer, Onlooker, watched_by
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts import assessor
from gateway.maintenance.verdicts.assessor import Assessor
from gateway.maintenance.verdicts.offers import Offers
from gateway.maintenance.verdicts.rides import RideFinder
from gateway.maintenance.verdicts.run import Run
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage, Situation
from gateway.views import terminal
from tests.support.plants import make, write_site
from tests.support.processes import eventually

HOUR = 3600.0
FAR = 100 * HOUR


def before(owner, name, deed):
    """Within this, the deed is done before each call of a method."""
    method = getattr(owner, name)
    return mock.patch.object(owner, name, lambda *all, **keys: (deed(), method(*all, **keys))[1])


def interrupt():
    if signal.getsignal(signal.SIGINT) is not signal.SIG_DFL:
        signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def _as_at_a_terminal():
    """A process that was started in the background ignores Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def add(lempc, length, *more, status):
    times = "--start", "2097-03-01 12:00", "--end", length
    return lempc("maintenance", "add", "site.toml", "pump", *times, *more, status=status)


def listed(lempc):
    return lempc("maintenance", "list", "site.toml", "--json").json


@pytest.mark.long
@pytest.mark.parametrize(("hours", "is_safe"), [(1, True), (9, False)])
def test_the_answer_is_given_before_the_cost_and_the_offers_are_sought(hours, is_safe):
    """The reservoir lasts eight hours from full."""
    plant = make("reservoir")
    planner, conditions = Planner(plant.file), Conditions.nominal(plant)
    onlooker = Onlooker()
    answers = []

    def note(*arguments):
        answers.append(onlooker.answer)
        return 0.0 if is_safe else arguments[0]

    with (
        watched_by(onlooker),
        mock.patch.object(Assessor, "_added_cost", side_effect=note),
        mock.patch.object(Offers, "advised", side_effect=note),
    ):
        window = Outage("pump", FAR, FAR + hours * HOUR)
        verdict = planner.verdict(window, [], planner.settled(0.0, conditions), conditions)
    assert [(each.safe, each.reason) for each in answers] == [(is_safe, verdict.reason)]
    assert verdict.safe == is_safe
    assert is_safe or "level reaches its limit of 1 m after 7." in verdict.reason


@pytest.mark.parametrize("uncertainty", [{}, {"lag": "5%"}])
def test_a_safe_region_gives_the_yes_before_a_cheaper_plan_is_sought(uncertainty):
    """With ranges, a corner could still turn whichever way is taken into a no."""
    rate = {"states.level.rate": "(pump + valve - level) / lag", "parameters": {"lag": 2}}
    plant = make("tank", rate | {"uncertainty": uncertainty})
    planner, conditions = Planner(plant.file), Conditions.nominal(plant)
    onlooker = Onlooker()
    answers = []

    with (
        watched_by(onlooker),
        before(RideFinder, "cheaper_ways", lambda: answers.append(onlooker.answer)),
    ):
        window = Outage("pump", 100.0, 102.0)
        assert planner.verdict(window, [], planner.settled(0.0, conditions), conditions).safe
    assert answers[0] == (None if uncertainty else Answer(safe=True))


def test_ctrl_c_in_a_rehearsal_books_nothing(lempc):
    write_site("reservoir")
    with before(Run, "until", interrupt):
        assert "nothing was changed" in add(lempc, "+1h", status=1).err
    assert listed(lempc) == []
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.long
def test_a_slow_refusal_is_told_at_once_and_stands_if_its_offers_are_stopped(lempc, capsys):
    write_site("reservoir")
    told = []

    def interrupt_once_told():
        def is_told():
            told.append(capsys.readouterr().err)
            return all(text in "".join(told) for text in ("not found safe", "a shorter window"))

        eventually(is_told, "the answer and the progress")
        interrupt()

    with (
        mock.patch.multiple(terminal, _PATIENCE_SECONDS=0.0, _PLAIN_PROGRESS_SECONDS=0.0),
        before(Offers, "_longest_safe", interrupt_once_told),
    ):
        refusal = add(lempc, "+9h", "--json", status=3).json
        assert (refusal["outcome"], refusal["longest_safe"]) == ("unsafe", None)
        assert "was stopped" in refusal["remedy"]
        told.clear()
        add(lempc, "+9h", "--force", status=1)
    assert listed(lempc) == []


def test_a_refusal_stands_if_the_search_for_its_grounds_is_stopped(lempc):
    write_site("reservoir")
    with before(assessor, "announce", interrupt):
        assert "no steady state" in add(lempc, "+9h", status=3).err


class SlowJudge:
    """A worker that refuses every window, and answers only when it is told to."""

    def __init__(self):
        self.orders = []

    def submit(self, method, booking, premises, *, offer_delay):
        verdict = Verdict(booking, False, "No.", remedy="" if offer_delay is None else "Later.")
        self.orders.append((Future(), verdict))
        return self.orders[-1][0]


def test_a_gateway_gives_every_window_its_answer_before_any_its_offers():
    plant = make("heaters")
    windows = [Outage("steam", hour * HOUR, hour * HOUR + 600) for hour in (10, 20)]
    present = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    judge = SlowJudge()
    verdicts = BackgroundVerdicts(plant, judge)
    seen = []
    for cycle in range(6):
        verdicts.keep_current(windows, replace(present, time=cycle), Conditions.nominal(plant))
        seen.append([each and each.remedy for each in map(verdicts.verdict, windows)])
        order, verdict = judge.orders[-1]
        if not order.done():
            order.set_result([verdict])
    assert seen[1:5] == [["", None], ["", ""], ["Later.", ""], ["Later.", "Later."]]
    assert len(judge.orders) == 4


def test_a_gateways_refusal_stands_if_the_search_for_its_offers_fails():
    plant = make("heaters")
    windows = [Outage("steam", 10 * HOUR, 11 * HOUR)]
    present = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    judge = SlowJudge()
    verdicts = BackgroundVerdicts(plant, judge)
    for cycle in range(4):
        verdicts.keep_current(windows, replace(present, time=cycle), Conditions.nominal(plant))
        order, verdict = judge.orders[-1]
        if cycle == 0:
            order.set_result([verdict])
        elif cycle == 1:
            order.set_exception(WorkerError("its process ended"))
    assert (verdicts.judgements[windows[0]].outcome, verdicts.trouble) == ("unsafe", "")
    assert len(judge.orders) == 2

"""Due dates and the price of wear, against what can be worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gateway.maintenance.services.due import deadline, due_of
from gateway.maintenance.services.projector import Projector
from gateway.maintenance.services.sharing import machines_to_spare
from gateway.model import Outage, Situation, vector
from gateway.model.meter import Meter, Use
from tests.support.plants import make
from tests.support.serviced import HOUR, TWINS, best_exchanger_interval, serviced_pumps

NEW = Meter(0.0, 0.0)


def project(plant, meter=NEW, state=None, booked=(), series=None, **more):
    """The plant's one service, its prospect at time zero, and when it is due."""
    state = plant.states.initial if state is None else vector(state)
    forecast = plant.forecast(series or {})
    usual = forecast.in_force(0.0, plant.nominal) if forecast else plant.nominal
    present = Situation(0.0, state, usual, plant.inputs.initial, forecast=forecast)
    [service] = plant.services.values()
    prospects = Projector(plant).prospects(replace(present, **more), {service.name: meter}, booked)
    return service, prospects[service.name], due_of(service, meter, prospects[service.name], 0.0)


@pytest.mark.parametrize(("cost", "fouling"), [(500, 0), (500, 0.06), (0, 0), (3000, 0.1)])
def test_an_exchanger_is_due_at_its_best_interval_less_what_it_has_run(cost, fouling):
    _, prospect, due = project(make("exchanger", {"service.cleaning.cost": cost}), state=[fouling])
    left = best_exchanger_interval(cost=cost) - fouling / 0.0015
    assert (due.time / HOUR, due.by) == (pytest.approx(left, rel=1e-3), "wear")
    # One more unit of fouling costs 100 an hour until the cleaning.
    [(_, price)] = prospect.ageing.prices_at(10 * HOUR)
    assert price / HOUR == pytest.approx(-100 * (left - 10), rel=1e-3)


@pytest.mark.parametrize("offset", [-1e-9, -1e-5])
def test_a_stop_keeps_its_cost_where_an_offset_would_put_a_resting_output_past_its_limit(offset):
    plant = make("exchanger", {"outputs.drop": {"value": "flow", "min": 0}})
    disturbances = plant.nominal.copy()
    disturbances[plant.mismatch_from + plant.states.names.index("drop")] = offset
    _, _, due = project(plant, disturbances=disturbances)
    assert due.time / HOUR == pytest.approx(best_exchanger_interval(cost=500), rel=1e-3)


def test_the_date_follows_the_estimated_pace_and_the_price_follows_the_booked_date():
    plant = make("exchanger")
    booked = [Outage("flow for cleaning", 50 * HOUR, 56 * HOUR)]
    _, prospect, due = project(plant, booked=booked, disturbances=vector([0, 0.00045 / HOUR]))
    assert due.time / HOUR == pytest.approx(best_exchanger_interval(0.00195), rel=1e-3)
    assert prospect.ageing.prices_at(0.0)[0][1] / HOUR == pytest.approx(-100 * 50, rel=1e-3)


def test_the_date_moves_evenly_with_the_wear_where_the_profit_has_corners():
    capped = {
        "tables.duty": {"x": [0, 0.1, 0.9], "y": [1, 0.95, 0]},
        "economics.profit": "100 * min(flow * duty(fouling), 0.9) - 10 * flow^2",
    }
    dues = [project(make("exchanger", capped), state=[each])[2] for each in (0, 0.01, 0.02)]
    assert {due.by for due in dues} == {"wear"}
    # The flow is held to 0.9 / duty at first, so 0.01 of fouling takes about 7.4 hours.
    assert np.diff([due.time / HOUR for due in dues]) == pytest.approx([-7.4, -7.4], abs=1)


def test_wear_that_is_past_its_best_is_due_now_and_wear_that_costs_nothing_never_is():
    assert project(make("exchanger"), state=[0.5])[2].time == 0
    harmless = {"economics.profit": "100 * flow - 10 * flow^2", "states.fouling.max": None}
    assert project(make("exchanger", harmless))[2].time == math.inf


@pytest.mark.parametrize("every", [None, {"days": 30}])
def test_a_plant_that_cannot_slow_down_is_due_before_its_limit(every):
    must_run = {"inputs.flow.average": {"value": 1, "window": HOUR}, "states.fouling.max": 0.09}
    plant = make("exchanger", must_run | ({"service.cleaning.every": every} if every else {}))
    service, prospect, due = project(plant)
    assert (due.time / HOUR, due.by) == (pytest.approx(60, rel=1e-3), "limit")
    assert 50 < deadline(service, NEW, prospect, 0.0) / HOUR < 58


def test_a_meter_decides_where_a_service_has_one_beside_its_wear():
    plant = make("exchanger", {"service.cleaning.every": {"run_hours": 200, "days": 9}})
    _, _, due = project(plant, replace(NEW, use=Use(run_hours=30)))
    assert (due.time / HOUR, due.by, due.used) == (pytest.approx(170), "run_hours", 0.15)
    _, _, due = project(plant, replace(NEW, since=-5 * 24 * HOUR))
    assert (due.time / HOUR, due.by) == (96, "days")


def test_run_hours_follow_the_forecast_and_the_pattern():
    """The big pump is the cheaper, and lifts 120 an hour."""
    assert project(serviced_pumps())[2].time / HOUR == pytest.approx(40, rel=1e-3)
    rising = {0: {0.0: 60.0, 10 * HOUR: 90.0}}
    assert project(serviced_pumps(), series=rising)[2].time / HOUR == pytest.approx(30, rel=1e-3)
    weekend = {"weekly": {"Mon 00:00": 6, "Sat 00:00": 120}}
    overhaul = serviced_pumps().file.service["overhaul"].model_dump(exclude_none=True)
    plant = make("pumps", {"service.overhaul": overhaul, "disturbances.demand": weekend})
    assert project(plant)[2].time / HOUR == pytest.approx(120 + 14, rel=1e-3)


def test_unknown_time_counts_at_the_usual_rate_and_a_deadline_leaves_a_margin():
    habit = {"recent": Use(run_hours=25), "recent_seconds": 100 * HOUR}
    meter = replace(NEW, use=Use(run_hours=8), unknown_hours=8, **habit)
    service, prospect, due = project(serviced_pumps(), meter)
    assert due.time / HOUR == pytest.approx(2 * (20 - 8 - 2), rel=1e-3)
    assert deadline(service, meter, prospect, 0.0, is_certain=True) == 4 * HOUR
    assert 4 * HOUR < deadline(service, meter, prospect, 0.0) < 0.9 * due.time


@pytest.mark.parametrize(
    ("a", "b", "spared"), [(0, 0, ("b",)), (14, 0, ()), (20, 1, ("a",)), (20, 12, ("b",))]
)
def test_like_machines_are_kept_half_an_interval_apart(a, b, spared):
    meters = {"a": replace(NEW, use=Use(a)), "b": replace(NEW, use=Use(b))}
    assert machines_to_spare(make(TWINS), meters) == spared

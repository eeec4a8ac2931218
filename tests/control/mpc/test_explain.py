import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.steady import SteadyState
from gateway.control.mpc.decision import Mode, Source
from gateway.control.mpc.explain import explain
from gateway.control.mpc.goal import Goal
from gateway.model import Configuration, Outage, Situation


def test_the_sentence_lists_what_is_out_and_what_is_next_as_a_person_would():
    nothing = np.zeros(0)
    out = Configuration.of(dict.fromkeys(["F4", "F6", "Q1", "Q2", "Q5"], 0))
    regime = Regime(out, None, SteadyState(nothing, nothing, 0, nothing))
    situation = Situation(0, nothing, nothing, nothing, frozenset(out.offline))
    goal = Goal(out, (regime,), (Outage("Q3", 600, 900),))
    assert explain(situation, goal, regime, Mode.ECONOMIC, Source.OPTIMIZER, "") == (
        "Running for the best profit without F4, F6, Q1, Q2 and Q5. "
        "Maintenance on Q3 starts in 10 min."
    )


def test_a_machine_in_its_service_is_named_once():
    nothing = np.zeros(0)
    out = Configuration.of(dict.fromkeys(["flow", "flow for cleaning", "flow_2"], 0))
    regime = Regime(out, None, SteadyState(nothing, nothing, 0, nothing))
    situation = Situation(0, nothing, nothing, nothing, frozenset(out.offline))
    sentence = explain(situation, Goal.normal(regime), regime, Mode.ECONOMIC, Source.OPTIMIZER, "")
    assert sentence == "Running for the best profit without flow for cleaning and flow_2."

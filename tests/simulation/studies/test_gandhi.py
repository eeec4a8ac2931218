import pytest

from gateway.simulation.studies import gandhi


@pytest.mark.long
def test_the_parking_cases():
    region, cases = gandhi.run_study()
    nothing, at_s1, at_s2, ours = cases

    assert nothing.parked[:, 1].max() > 500
    assert at_s1.parked[-1] == pytest.approx([1.05, 396], rel=0.01)
    assert at_s2.parked[-1] == pytest.approx([0.93, 393], rel=0.01)
    assert ours.cost < min(at_s1.cost, at_s2.cost)
    assert all(gandhi.is_nominal(case.resumed[-1]) for case in (at_s2, ours))
    assert ours.inside_nominal_region
    assert not at_s1.inside_nominal_region
    gandhi.study_figure(region, cases).savefig("study.png")

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gateway.model.runge_kutta import RungeKutta
from tests.support.plants import make


@pytest.mark.parametrize(
    ("rate", "vouched_for"),
    [
        ("pump - level / 2", [True, True, True]),
        ("pump - level^4 / 4", [True, True, False]),
        ("level^3 / 20", [True, True, False]),
        ("(pump - level) * 500", [False, False, False]),
    ],
    ids=["slow", "stiff in places", "runs away in places", "stiff"],
)
def test_a_path_is_accurate_or_is_not_given(rate, vouched_for):
    plant = make("tank", {"states.level.rate": rate})
    states, inputs = np.array([[0.5, 4], [1, 2], [9, 4]]), np.array([[1, 0], [0.5, 0], [3, 0]])

    paths = RungeKutta(plant, 1e-8).paths(states, inputs, plant.nominal)

    assert np.isfinite(paths).all(axis=(1, 2)).tolist() == vouched_for
    for row in np.flatnonzero(vouched_for):
        exact = solve_ivp(
            lambda _, x, u: plant.rates(x, u, plant.nominal).full().ravel(),
            (0, 0.25),
            states[row],
            t_eval=np.arange(1, 9) / 32,
            args=[inputs[row]],
            rtol=1e-12,
            atol=1e-12,
        )
        assert paths[row] == pytest.approx(exact.y.T, abs=1e-7)

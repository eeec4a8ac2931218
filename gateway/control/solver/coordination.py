"""Sensitivity-driven coordination of subsystems' programs (Scheu and Marquardt, 2011).

In each round every subsystem solves for its own unknowns under its own constraints, with a linear
term for what those do to the others' costs and, by their multipliers, to their constraints.
A fixed point meets the whole program's conditions of optimality. The rounds need not settle where
one subsystem presses hard on another's limit, and the program is then solved whole.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from gateway.control.solver.linear_mpc import LinearMpc
from gateway.control.solver.qp import solve_hard
from gateway.model import Array

_SETTLED = 1e-6
_MOST_GAIN = 1.5
"""Simultaneous steps overshoot where subsystems are alike. Below two, they still converge."""


@dataclass(frozen=True, eq=False)
class Agreement:
    unknowns: Array
    multipliers: Array
    rounds: int
    settled: bool


class Coordinator:
    def __init__(self, mpc: LinearMpc) -> None:
        self._mpc = mpc
        self._parts = [(mpc.owners == k, mpc.row_owners == k) for k in np.unique(mpc.owners)]
        own = mpc.hessian * (mpc.owners[:, None] == mpc.owners)
        gain = eigh(mpc.hessian, own, eigvals_only=True)[-1] if len(own) else 0.0
        self._damping = max(gain / _MOST_GAIN, 1.0)

    def agree(
        self, parameters: Array, most_rounds: int, last: Agreement | None = None
    ) -> Agreement | None:
        mpc = self._mpc
        slope, shift = mpc.slopes @ parameters, mpc.shifts @ parameters
        unknowns = last.unknowns if last else np.zeros(len(slope))
        multipliers = last.multipliers if last else np.zeros(len(shift))
        for rounds in range(1, most_rounds + 1):
            sensitivity, values = slope + mpc.hessian @ unknowns, shift + mpc.rows @ unknowns
            step, prices = np.zeros_like(unknowns), np.zeros_like(multipliers)
            for own, rows in self._parts:
                solved = solve_hard(
                    self._damping * mpc.hessian[np.ix_(own, own)],
                    (sensitivity + (multipliers * ~rows) @ mpc.rows)[own],
                    mpc.rows[np.ix_(rows, own)],
                    (mpc.lower - values)[rows],
                    (mpc.upper - values)[rows],
                )
                if solved is None:
                    return self._whole(slope, shift, rounds)
                step[own], prices[rows] = solved
            unknowns, multipliers = unknowns + step, prices
            if np.abs(step).max(initial=0.0) < _SETTLED:
                return Agreement(unknowns, multipliers, rounds, settled=True)
        return self._whole(slope, shift, most_rounds)

    def _whole(self, slope: Array, shift: Array, rounds: int) -> Agreement | None:
        mpc = self._mpc
        whole = solve_hard(mpc.hessian, slope, mpc.rows, mpc.lower - shift, mpc.upper - shift)
        return Agreement(*whole, rounds, settled=False) if whole else None

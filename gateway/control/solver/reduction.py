"""The reduced problem of Zakharov, Yu and Jämsä-Jounela (2014), their equations 4 to 10.

With their active constraints taken as equations, the healthy subsystems' unknowns are an affine
function of the faulty one's unknowns and the parameters. What is left is a small program.

The healthy subsystems also give way to the price of a limit that the faulty one presses on. The
directions in which they do so are kept as unknowns, or the reduction would not be exact there.
"""

import numpy as np
from scipy.linalg import null_space, orth

from gateway.control.solver.linear_mpc import LinearMpc
from gateway.control.solver.qp import solve_hard
from gateway.model import Array, Mask

_ACTIVE = 1e-9
_TOLERANCE = 1e-3
"""How far, in scales, the healthy subsystems may be from their true solution."""


class ReducedProblem:
    def __init__(self, mpc: LinearMpc, faulty: list[int], multipliers: Array) -> None:
        """`multipliers` are from before the fault, and say which rows are active at which bound."""
        self._mpc = mpc
        own, self._own_rows = np.isin(mpc.owners, faulty), np.isin(mpc.row_owners, faulty)
        self._active = active = ~self._own_rows & (np.abs(multipliers) > _ACTIVE)
        self._sides, self._count = np.sign(multipliers[active]), int(own.sum())

        healthy, held = ~own, mpc.rows[active]
        system = np.block(
            [
                [mpc.hessian[np.ix_(healthy, healthy)], held[:, healthy].T],
                [held[:, healthy], np.zeros((len(held), len(held)))],
            ]
        )
        drives = np.block(
            [
                [mpc.hessian[np.ix_(healthy, own)], mpc.slopes[healthy]],
                [held[:, own], mpc.shifts[active]],
            ]
        )
        size = np.count_nonzero(healthy)
        drives[size:, -1] -= np.where(self._sides > 0, mpc.upper[active], mpc.lower[active])
        inverse = np.linalg.pinv(system, hermitian=True, rcond=1e-14)
        answers = -inverse @ drives
        # Both from (the faulty subsystem's unknowns, the parameters).
        self._unknowns = np.zeros((len(own), drives.shape[1]))
        self._unknowns[own, : self._count], self._unknowns[healthy] = (
            np.eye(self._count),
            answers[:size],
        )
        self._prices = answers[size:]
        by_price = -inverse[:, :size] @ mpc.rows[np.ix_(self._own_rows, healthy)].T
        self._price_of_rows = by_price[size:]
        self._stiffness = np.abs(np.diag(inverse)[size:])

        by_own, by_parameter = np.hsplit(self._unknowns, [self._count])
        room = null_space(held[:, healthy])
        giving_way = np.eye(len(own))[:, healthy] @ room @ orth(room.T @ by_price[:size])
        by_own = np.hstack([by_own, giving_way])
        self._unknowns = np.hstack([by_own, by_parameter])
        self._hessian = by_own.T @ mpc.hessian @ by_own
        self._slopes = by_own.T @ (mpc.hessian @ by_parameter + mpc.slopes)
        self._rows = mpc.rows[self._own_rows] @ by_own
        self._shifts = mpc.rows @ by_parameter + mpc.shifts
        self._by_own = mpc.rows @ by_own

    def solve(self, parameters: Array) -> tuple[Array, Mask] | None:
        """All the unknowns, and the rows at which the assumption fails.

        It fails where a healthy subsystem would break a constraint that was not active, or would
        rather let go of one that was.
        """
        mpc, own, shift = self._mpc, self._own_rows, self._shifts @ parameters
        bounds = (mpc.lower - shift)[own], (mpc.upper - shift)[own]
        solved = solve_hard(self._hessian, self._slopes @ parameters, self._rows, *bounds)
        if solved is None:
            return None
        given, values = np.concatenate([solved[0], parameters]), shift + self._by_own @ solved[0]
        failing = np.maximum(mpc.lower - values, values - mpc.upper) > _TOLERANCE
        drives = np.concatenate([solved[0][: self._count], parameters])
        prices = self._prices @ drives + self._price_of_rows @ solved[1]
        failing[self._active] |= prices * self._sides < -_TOLERANCE * self._stiffness
        return self._unknowns @ given, failing

"""A nonlinear program that is put together from named blocks, built once, and solved by Ipopt.

    minimize f(x, p)    subject to    bounds on x, and bounds on g(x, p)

The variables x, the parameters p and the constraints g are each a set of named matrices, or
*blocks*, so that callers never count places in Ipopt's long vectors. The numbers for a block are
the transpose of its symbol: a symbol with a column for each stage has an array with a row for each
stage. Anything that broadcasts to that shape will do.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gateway.control.solver.deadline import seconds_left
from gateway.model import Array, vector

Symbols: TypeAlias = ca.SX | ca.MX
Values = Mapping[str, ArrayLike]
"""The numbers for each block, by its name."""
Bounds = Mapping[str, tuple[ArrayLike, ArrayLike]]
"""The lower and upper bounds of each block of variables or constraints, by its name."""

_OPTIONS = {
    # Print nothing, not even the banner ("sb").
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    # Nothing uses the parameters' multipliers.
    "calc_lam_p": False,
    # A solve with no deadline has to end too, and Ipopt's own limit is 3,000.
    "ipopt.max_iter": 500,
    # An "acceptable" point counts as converged, so it too must obey the equations closely.
    "ipopt.acceptable_constr_viol_tol": 1e-6,
    # On programs this small, most of an iteration is the linear solver's own set-up. So it neither
    # rescales what is scaled already, nor clears ten times the memory that it needs. Ipopt still
    # refines a step whose residual is too large.
    "ipopt.mumps_scaling": 0,
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.mumps_mem_percent": 50,
    "ipopt.min_refinement_steps": 0,
}
"""The options of every program, which its own options override."""
_FREE = (-np.inf, np.inf)
_MOST_EXPANDED = 10_000
"""The most instructions to expand. Expanding takes about a second for each 15,000."""
_MOST_EXPANDED_FOR_EVERY_CYCLE = 10 * _MOST_EXPANDED
"""The most instructions to expand in a program whose solve in every cycle repays the wait."""


def worth_expanding(stage: ca.Function, count: int, *, every_cycle: bool) -> bool:
    """Return whether a program with `count` calls of `stage` should get CasADi's `expand` option.

    That makes it one flat expression, which is slow to build and solves up to three times faster.
    """
    most = _MOST_EXPANDED_FOR_EVERY_CYCLE if every_cycle else _MOST_EXPANDED
    return stage.n_instructions() * count <= most


@dataclass(frozen=True, eq=False)
class Outcome:
    """The point at which Ipopt stopped. Each block has one row for each column of its symbol."""

    converged: bool
    status: str
    """Ipopt's own word for why it stopped."""
    cost: float
    values: dict[str, Array]
    """The blocks of variables."""
    multipliers: dict[str, Array]
    """The multipliers of each block of constraints, and of each block of variables' bounds."""


class _DeadlineCallback(ca.Callback):  # type: ignore[misc]
    """Stops Ipopt at the step's deadline. CasADi calls it after each iteration."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        """Return the number of arguments: a callback has to take each output of the solver."""
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        """Declare each argument empty, so that the iterate is not copied for it."""
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[bool]:
        """Return whether to stop."""
        return [seconds_left() == 0]


class Program:
    """A nonlinear program. Declare its blocks, call `minimize` once, and then `solve` at will.

    `symbolic` is `casadi.SX`, which is faster to evaluate, or `casadi.MX`, which is faster to
    build from repeated functions.
    """

    def __init__(self, symbolic: type[Symbols]) -> None:
        self._symbolic = symbolic
        self._variables: dict[str, Symbols] = {}
        self._parameters: dict[str, Symbols] = {}
        self._constraints: dict[str, Symbols] = {}

    def variable(self, name: str, rows: int, columns: int = 1) -> Symbols:
        """Return the block of variables with this name, declaring it if it is new."""
        return self._variables.setdefault(name, self._symbolic.sym(name, rows, columns))

    def parameter(self, name: str, rows: int = 1, columns: int = 1) -> Symbols:
        """Return the block of parameters with this name, declaring it if it is new."""
        return self._parameters.setdefault(name, self._symbolic.sym(name, rows, columns))

    def constraint(self, name: str, expression: Symbols) -> None:
        """Declare a block of constraints. Its bounds are given to `solve`, under this name."""
        self._constraints[name] = ca.densify(expression)

    def minimize(self, cost: Symbols, options: Mapping[str, object]) -> None:
        """Build the solver for this cost and the blocks so far, with these options of `nlpsol`."""
        program = {
            "f": cost,
            "x": ca.veccat(*self._variables.values()),
            "p": ca.veccat(*self._parameters.values()),
            "g": ca.veccat(*self._constraints.values()),
        }
        # CasADi does not keep a Python callback alive.
        self._callback = _DeadlineCallback()
        options = {**_OPTIONS, "iteration_callback": self._callback, **options}
        self._ipopt = ca.nlpsol("program", "ipopt", program, options)

    def solve(self, parameters: Values, bounds: Bounds, guess: Values) -> Outcome:
        """Run Ipopt. A block without bounds is free, and a block without a guess starts at zero."""
        names = [*self._variables, *self._constraints]
        lower = {name: bounds.get(name, _FREE)[0] for name in names}
        upper = {name: bounds.get(name, _FREE)[1] for name in names}
        result = self._ipopt(
            x0=_pack(self._variables, dict.fromkeys(self._variables, 0.0) | dict(guess)),
            p=_pack(self._parameters, parameters),
            lbx=_pack(self._variables, lower),
            ubx=_pack(self._variables, upper),
            lbg=_pack(self._constraints, lower),
            ubg=_pack(self._constraints, upper),
        )
        stats = self._ipopt.stats()
        solution = vector(result["x"])
        of_constraints = _unpack(self._constraints, vector(result["lam_g"]))
        of_bounds = _unpack(self._variables, vector(result["lam_x"]))
        return Outcome(
            converged=bool(stats["success"] and np.isfinite(solution).all()),
            status=stats["return_status"],
            cost=float(result["f"]),
            values=_unpack(self._variables, solution),
            multipliers=of_constraints | of_bounds,
        )


def _pack(blocks: Mapping[str, Symbols], values: Values) -> Array:
    """Return the blocks' numbers as one vector, in CasADi's column-major order."""
    return np.concatenate(
        [np.broadcast_to(values[name], block.shape[::-1]).ravel() for name, block in blocks.items()]
    )


def _unpack(blocks: Mapping[str, Symbols], packed: Array) -> dict[str, Array]:
    """Split a vector into the blocks' numbers. This undoes `_pack`."""
    ends = np.cumsum([block.numel() for block in blocks.values()])
    parts = np.split(packed, ends[:-1])
    return {
        name: part.reshape(block.shape[::-1])
        for (name, block), part in zip(blocks.items(), parts, strict=True)
    }

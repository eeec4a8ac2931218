"""A nonlinear program put together from named blocks, built once and solved by Ipopt."""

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
Bounds = Mapping[str, tuple[ArrayLike, ArrayLike]]

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.max_iter": 500,
    "ipopt.acceptable_constr_viol_tol": 1e-6,
}
_FREE = (-np.inf, np.inf)
_MOST_EXPANDED = 10_000
_MOST_EXPANDED_FOR_EVERY_CYCLE = 100_000
"""Numbers of instructions. Expanding takes about a second for each 15,000."""


def worth_expanding(stage: ca.Function, count: int, *, every_cycle: bool) -> bool:
    """A program of repeated stages solves up to three times faster as one flat expression."""
    most = _MOST_EXPANDED_FOR_EVERY_CYCLE if every_cycle else _MOST_EXPANDED
    return stage.n_instructions() * count <= most


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each block has one row for each column of its symbol."""

    converged: bool
    status: str
    cost: float
    values: dict[str, Array]
    multipliers: dict[str, Array]


class _Watch(ca.Callback):  # type: ignore[misc]
    """Stops Ipopt at the deadline."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[bool]:
        return [not seconds_left()]


class Program:
    """Declare blocks, call `minimize` once, and then `solve` for any parameters and bounds."""

    def __init__(self, symbolic: type[Symbols]) -> None:
        """SX is quicker to evaluate. MX is quicker to build from repeated functions."""
        self._symbolic = symbolic
        self._variables: dict[str, Symbols] = {}
        self._parameters: dict[str, Symbols] = {}
        self._constraints: dict[str, Symbols] = {}

    def variable(self, name: str, rows: int, columns: int = 1) -> Symbols:
        return self._variables.setdefault(name, self._symbolic.sym(name, rows, columns))

    def parameter(self, name: str, rows: int = 1, columns: int = 1) -> Symbols:
        return self._parameters.setdefault(name, self._symbolic.sym(name, rows, columns))

    def constraint(self, name: str, expression: Symbols) -> None:
        self._constraints[name] = ca.densify(expression)

    def minimize(self, cost: Symbols, options: Mapping[str, object]) -> None:
        program = {
            "f": cost,
            "x": ca.veccat(*self._variables.values()),
            "p": ca.veccat(*self._parameters.values()),
            "g": ca.veccat(*self._constraints.values()),
        }
        self._watch = _Watch()
        options = {**_OPTIONS, "iteration_callback": self._watch, **options}
        self._ipopt = ca.nlpsol("program", "ipopt", program, options)

    def solve(self, parameters: Values, bounds: Bounds, guess: Values) -> Outcome:
        """A block without bounds is free, and one without a guess starts at zero."""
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
        stats, solution = self._ipopt.stats(), vector(result["x"])
        return Outcome(
            converged=bool(stats["success"] and np.isfinite(solution).all()),
            status=stats["return_status"],
            cost=float(result["f"]),
            values=_unpack(self._variables, solution),
            multipliers=_unpack(self._constraints, vector(result["lam_g"]))
            | _unpack(self._variables, vector(result["lam_x"])),
        )


def _pack(blocks: Mapping[str, Symbols], values: Values) -> Array:
    return np.concatenate(
        [np.broadcast_to(values[name], block.shape[::-1]).ravel() for name, block in blocks.items()]
    )


def _unpack(blocks: Mapping[str, Symbols], packed: Array) -> dict[str, Array]:
    parts = np.split(packed, np.cumsum([block.numel() for block in blocks.values()])[:-1])
    return {
        name: part.reshape(block.shape[::-1])
        for (name, block), part in zip(blocks.items(), parts, strict=True)
    }

"""The solvers of one plant, each built once and only when first needed.

Building a solver takes far longer than a solve, and a solver serves every problem that has its
number of stages. So the controller, the designer and the planners of a process share one `Solvers`.
"""

from functools import cached_property

import numpy as np

from gateway.control.solver.collocation import Collocation, choose_collocation
from gateway.control.solver.ipopt import IpoptSolver
from gateway.control.solver.kernels import PointFunctions
from gateway.control.solver.kinks import Kinks
from gateway.control.solver.sqp import SqpSolver
from gateway.model import Plant
from gateway.model.buffered import Compiler

MOST_STATES_FOR_IPOPT = 50
"""The most states of a plant for which Ipopt is used freely.

Beyond this, the region's dense matrix makes Ipopt take many seconds to build and to solve.
"""


class Solvers:
    """A plant's SQP and Ipopt solvers. A `compiler` turns the SQP's model into native code."""

    def __init__(self, plant: Plant, compiler: Compiler | None = None) -> None:
        self._plant = plant
        self.compiler = compiler
        is_large = len(plant.states) > MOST_STATES_FOR_IPOPT
        self.spare_ipopt = is_large and plant.file.control.solver == "sqp"
        """Whether Ipopt is a last resort only, and is not built until then."""
        is_small_and_smooth = not (is_large or plant.equations.has_kinks)
        self.tries_sqp_first = is_small_and_smooth and plant.file.control.solver == "sqp"
        """Whether the SQP gets the first try at a search that would otherwise be Ipopt's."""
        self._sqp: dict[int, SqpSolver] = {}
        self._ipopt: dict[tuple[int, bytes], IpoptSolver] = {}

    def build(self, stage_count: int, *, fallback: bool) -> None:
        """Build the SQP solver now, so that no step's time is spent on that.

        With `fallback`, build Ipopt's too, unless Ipopt is a last resort.
        """
        self.sqp(stage_count)
        if fallback and not self.spare_ipopt:
            self.ipopt(self._plant, stage_count)

    def sqp(self, stage_count: int) -> SqpSolver:
        """Return the SQP solver for problems with that many stages."""
        if stage_count not in self._sqp:
            solver = SqpSolver(self._plant, stage_count, self.collocation, self._functions)
            self._sqp[stage_count] = solver
        return self._sqp[stage_count]

    def ipopt(self, plant: Plant, stage_count: int) -> IpoptSolver:
        """Return the Ipopt solver for problems with that many stages.

        `plant` may have narrower limits than the plant file's. The limits' values are given at
        each solve, so only a limit on a side that had none needs a new solver.
        """
        limited_sides = np.isfinite([plant.states.lower, plant.states.upper])
        key = stage_count, limited_sides.tobytes()
        if key not in self._ipopt:
            self._ipopt[key] = IpoptSolver(plant, stage_count, self.collocation, self.kinks)
        return self._ipopt[key]

    @cached_property
    def collocation(self) -> Collocation:
        """The collocation scheme that all the plant's solvers use."""
        return choose_collocation(self._plant, has_moving_kink=self.kinks.moves_across_a_state)

    @cached_property
    def kinks(self) -> Kinks:
        """The kinks in the plant's formulas, with the model in which they are rounded."""
        return Kinks(self._plant)

    @cached_property
    def _functions(self) -> PointFunctions:
        return PointFunctions(self._plant, self.compiler)

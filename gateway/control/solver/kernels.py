"""The model and its derivatives at many points at once, with no copies on the way."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from gateway.model import Array, Indexes, Plant
from gateway.model.buffered import Buffered, Compiler


class PointFunctions:
    """Of z, the scaled states and inputs: g(z) = (scaled rates, profit) and its derivatives."""

    def __init__(self, plant: Plant, compiler: Compiler | None) -> None:
        self.size, self.disturbance_count = len(plant.states), len(plant.nominal)
        self.width = self.size + len(plant.inputs)
        z, d = ca.SX.sym("z", self.width), ca.SX.sym("d", self.disturbance_count)
        x, u = z[: self.size] * plant.state_scale, z[self.size :] * plant.input_scale
        g = ca.cse(ca.vertcat(plant.rates(x, u, d) / plant.state_scale, plant.profit(x, u, d)))
        weights = ca.SX.sym("weights", self.size + 1)
        jacobian, hessian = ca.jacobian(g, z), ca.triu(ca.hessian(ca.dot(weights, g), z)[0])
        rows, columns = jacobian.sparsity().get_triplet()
        self.jacobian_places = _places(rows, columns, self.width)
        rows, columns = hessian.sparsity().get_triplet()
        self.hessian_places = _places(rows, columns, self.width), _places(columns, rows, self.width)
        slopes = ca.veccat(jacobian, hessian)
        self.bending = np.array(ca.which_depends(slopes, d, 1, False), dtype=bool)
        """The disturbances on which the derivatives depend. A mismatch is only added."""
        functions = [
            ca.Function(name, inputs, [_entries(output)], {"cse": True})
            for name, inputs, output in (
                ("point_values", [z, d], ca.densify(g)),
                ("point_jacobian", [z, d], jacobian),
                ("point_hessian", [z, d, weights], hessian),
            )
        ]
        self.functions = compiler(functions) if compiler else functions


class Kernels:
    """Fill in `points` and `disturbances`, one row a point, and call. Results are reused arrays."""

    def __init__(self, functions: PointFunctions, count: int) -> None:
        size, width = functions.size, functions.width
        self.points = np.zeros((count, width))
        self.disturbances = np.zeros((count, functions.disturbance_count))
        self._weights = np.zeros((count, size + 1))
        self._jacobians = np.zeros((count, size + 1, width))
        self._hessians = np.zeros((count, width, width))
        self._functions = functions
        arguments = self.points, self.disturbances, self._weights
        self.values, self._jacobian, self._hessian = (
            _mapped(function, arguments) for function in functions.functions
        )

    def jacobians(self) -> Array:
        _scatter(self._jacobians, self._jacobian(), self._functions.jacobian_places)
        return self._jacobians

    def hessians(self, weights: Array) -> Array:
        """Of weights · g."""
        self._weights[:] = weights
        entries = self._hessian()
        for places in self._functions.hessian_places:
            _scatter(self._hessians, entries, places)
        return self._hessians


def _mapped(function: ca.Function, arguments: Sequence[Array]) -> Callable[[], Array]:
    count = len(arguments[0])
    result = np.zeros((count, function.nnz_out(0)))
    run = Buffered(function.map(count), dict(enumerate(arguments[: function.n_in()])), {0: result})

    def call() -> Array:
        run()
        return result

    return call


def _entries(matrix: ca.SX) -> ca.SX:
    """A linear model has no second derivatives, but a buffer cannot be empty."""
    return ca.vertcat(*matrix.nonzeros()) if matrix.nnz() else ca.SX(0)


def _places(rows: Sequence[int], columns: Sequence[int], width: int) -> Indexes:
    return np.array(rows, dtype=np.intp) * width + np.array(columns, dtype=np.intp)


def _scatter(matrices: Array, entries: Array, places: Indexes) -> None:
    matrices.reshape(len(matrices), -1)[:, places] = entries[:, : len(places)]

"""The model and its derivatives at every collocation point at once, for the SQP.

At one point, z is the states followed by the inputs, each divided by its scale, and

    g(z, d) = (the rates of the scaled states, the profit)

where d are the disturbances. The SQP needs g, its Jacobian ∂g/∂z, and the Hessian of a weighted
sum of its entries. CasADi reads and writes fixed NumPy arrays here, since converting arguments
would cost more than the evaluation. It computes only a derivative's nonzero entries, which are then
scattered into dense matrices.
"""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from gateway.model import Array, Indexes, Plant
from gateway.model.buffered import Buffered, Compiler


class PointFunctions:
    """The CasADi functions for g and its derivatives at one point, compiled if there is a way."""

    def __init__(self, plant: Plant, compiler: Compiler | None) -> None:
        self.size = len(plant.states)
        """The number of states."""
        self.width = self.size + len(plant.inputs)
        """The length of z."""
        self.disturbance_count = len(plant.nominal)
        z = ca.SX.sym("z", self.width)
        d = ca.SX.sym("d", self.disturbance_count)
        x = z[: self.size] * plant.state_scale
        u = z[self.size :] * plant.input_scale
        g = ca.cse(ca.vertcat(plant.rates(x, u, d) / plant.state_scale, plant.profit(x, u, d)))
        weights = ca.SX.sym("weights", self.size + 1)
        jacobian = ca.jacobian(g, z)
        hessian = ca.triu(ca.hessian(ca.dot(weights, g), z)[0])

        rows, columns = jacobian.sparsity().get_triplet()
        self.jacobian_places = _places(rows, columns, self.width)
        """Where each nonzero entry goes in the flattened Jacobian."""
        rows, columns = hessian.sparsity().get_triplet()
        self.hessian_places = _places(rows, columns, self.width), _places(columns, rows, self.width)
        """Where each nonzero entry goes in the flattened Hessian: above the diagonal, and below."""
        derivatives = ca.veccat(jacobian, hessian)
        self.affects_derivatives = np.array(ca.which_depends(derivatives, d, 1, False), dtype=bool)
        """For each disturbance, whether the derivatives depend on it. An additive one does not."""

        functions = [
            _function("point_values", [z, d], ca.densify(g)),
            _function("point_jacobian", [z, d], jacobian),
            _function("point_hessian", [z, d, weights], hessian),
        ]
        self.functions = compiler(functions) if compiler else functions
        """The functions for the values, the Jacobian and the Hessian, in that order."""


class Kernels:
    """Evaluates the point functions at `count` points.

    Fill in `points` with z and `disturbances` with d, one row for each point, and then call
    `values`, `jacobians` or `hessians`. Each overwrites the array that it returned last.
    """

    def __init__(self, functions: PointFunctions, count: int) -> None:
        output_count = functions.size + 1
        self.points = np.zeros((count, functions.width))
        self.disturbances = np.zeros((count, functions.disturbance_count))
        self._weights = np.zeros((count, output_count))
        self._jacobians = np.zeros((count, output_count, functions.width))
        self._hessians = np.zeros((count, functions.width, functions.width))
        arguments = self.points, self.disturbances, self._weights
        values, jacobian, hessian = functions.functions
        self.values = _at_every_point(values, arguments)
        """A function that returns g, as (point, entry of g)."""
        self._jacobian_entries = _at_every_point(jacobian, arguments)
        self._hessian_entries = _at_every_point(hessian, arguments)
        self._jacobian_places = _in_each(self._jacobians, functions.jacobian_places)
        self._hessian_places = [_in_each(self._hessians, each) for each in functions.hessian_places]

    def jacobians(self) -> Array:
        """Return ∂g/∂z, as (point, entry of g, entry of z)."""
        _scatter(self._jacobians, self._jacobian_entries(), self._jacobian_places)
        return self._jacobians

    def hessians(self, weights: Array) -> Array:
        """Return each point's Hessian of weights · g in z. `weights` is (point, entry of g)."""
        self._weights[:] = weights
        entries = self._hessian_entries()
        for places in self._hessian_places:
            _scatter(self._hessians, entries, places)
        return self._hessians


def _function(name: str, arguments: list[ca.SX], matrix: ca.SX) -> ca.Function:
    """Return a function for the matrix's nonzero entries, as a column."""
    # A linear model has no second derivatives, but a buffer cannot be empty.
    entries = ca.vertcat(*matrix.nonzeros()) if matrix.nnz() else ca.SX(0)
    return ca.Function(name, arguments, [entries], {"cse": True})


def _at_every_point(function: ca.Function, arguments: Sequence[Array]) -> Callable[[], Array]:
    """Return a call that applies the function to each row of as many `arguments` as it takes."""
    count = len(arguments[0])
    result = np.zeros((count, function.nnz_out(0)))
    taken = dict(enumerate(arguments[: function.n_in()]))
    run = Buffered(function.map(count), taken, {0: result})

    def call() -> Array:
        run()
        return result

    return call


def _places(rows: Sequence[int], columns: Sequence[int], width: int) -> Indexes:
    """Return the flat indexes of these entries in a row-major matrix with `width` columns."""
    return np.array(rows, dtype=np.intp) * width + np.array(columns, dtype=np.intp)


def _in_each(matrices: Array, places: Indexes) -> Indexes:
    """Return the flat indexes of the same places in each of a stack of matrices."""
    return np.add.outer(np.arange(len(matrices)) * matrices[0].size, places).ravel()


def _scatter(matrices: Array, entries: Array, places: Indexes) -> None:
    """Write every point's nonzero entries into its dense matrix."""
    matrices.ravel()[places] = entries.ravel()[: len(places)]

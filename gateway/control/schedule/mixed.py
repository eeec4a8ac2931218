"""A mixed-integer linear program, put together piece by piece and solved by HiGHS.

    minimize costsᵀ x    subject to    bounds on x,    lower ≤ A x ≤ upper,    some x whole numbers

A caller declares arrays of variables and gets their *places* in x. It then adds rows of A as sums
of terms, each a matrix times the variables at some places.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from gateway.base.native_output import Muffler
from gateway.control.schedule.errors import SearchError
from gateway.model import Array, Indexes, Mask, vector

_GAP = 5e-3
"""The relative gap from the best bound at which HiGHS stops.

Closing the rest would take most of the search, for less than the error of a linearized model.
"""
_MOST_NODES = 100
"""The most nodes of branch and bound.

Unlike the time limit, this stops the search at the same place on every machine.
"""
_SUGGESTED_SHARE = 0.2
"""The share of the time for the solve with the suggested values. It needs about a tenth."""
_NEGLIGIBLE = 1e-9
"""The size up to which an entry of A is dropped. HiGHS itself takes such an entry for zero."""
_QUIETLY = Muffler(rb"Highs\w+::.*\n")
"""A filter for the debugging lines that HiGHS prints whatever its options say."""


class MixedProgram:
    """A program that grows by `variables` and `rows`, until it is given to `solve`."""

    def __init__(self) -> None:
        self._variable_count = 0
        self._row_count = 0
        self._variable_tables: list[Array] = []
        """For each array of variables, four rows: the costs, the two bounds and the integrality."""
        self._row_bounds: list[Array] = []
        """For each set of rows, their lower and their upper bounds."""
        self._entry_rows: list[Indexes] = []
        self._entry_columns: list[Indexes] = []
        self._entry_values: list[Array] = []
        self._suggested: dict[int, float] = {}
        """The values to try first, by place."""

    def variables(
        self,
        costs: Array,
        lower: Array | float = 0.0,
        upper: Array | float = np.inf,
        whole: Mask | bool = False,
    ) -> Indexes:
        """Add a variable for each of the `costs`, and return their places in the same shape.

        The bounds, and whether a variable has to be `whole`, are broadcast to that shape.
        """
        table = np.broadcast_arrays(costs, lower, upper, whole)
        self._variable_tables.append(np.reshape(table, (len(table), -1)))
        first = self._variable_count
        self._variable_count += costs.size
        return np.arange(first, self._variable_count).reshape(costs.shape)

    def rows(
        self, lower: Array | float, upper: Array | float, *terms: tuple[Array | coo_array, Indexes]
    ) -> None:
        """Add the constraints lower ≤ Σ matrix x[places] ≤ upper. Each term is (matrix, places)."""
        for matrix, places in terms:
            entries = coo_array(matrix)
            kept = np.abs(entries.data) > _NEGLIGIBLE
            self._entry_rows.append(self._row_count + entries.row[kept])
            self._entry_columns.append(places.ravel()[entries.col[kept]])
            self._entry_values.append(entries.data[kept])
        first_matrix, _ = terms[0]
        count = first_matrix.shape[0]
        bounds = [np.broadcast_to(lower, count), np.broadcast_to(upper, count)]
        self._row_bounds.append(np.array(bounds))
        self._row_count += count

    def suggest(self, places: Indexes, values: Array) -> None:
        """Name values for some variables. The answer is no worse than the best one with those."""
        self._suggested.update(zip(places.ravel().tolist(), values.flat, strict=True))

    def solve(self, seconds: float) -> Array:
        """Return the best x that is found in that time. Raise `SearchError` if none is.

        The search is cut short, and may miss an answer that the caller has already. SciPy cannot
        hand HiGHS a start, so the suggested values get a solve of their own, which is quick.
        """
        costs, lower, upper, whole = np.hstack(self._variable_tables)
        row_lower, row_upper = np.hstack(self._row_bounds)
        positions = np.concatenate(self._entry_rows), np.concatenate(self._entry_columns)
        shape = self._row_count, self._variable_count
        matrix = coo_array((np.concatenate(self._entry_values), positions), shape=shape)
        rows = LinearConstraint(matrix.tocsr(), row_lower, row_upper)
        free = np.array([lower, upper])
        searches = [(free, seconds)]
        if self._suggested:
            pinned = free.copy()
            pinned[:, list(self._suggested)] = list(self._suggested.values())
            searches = [
                (pinned, _SUGGESTED_SHARE * seconds),
                (free, (1 - _SUGGESTED_SHARE) * seconds),
            ]

        results = []
        for bounds, limit in searches:
            options = {"time_limit": limit, "node_limit": _MOST_NODES, "mip_rel_gap": _GAP}
            with _QUIETLY:
                result = milp(
                    costs,
                    integrality=whole,
                    bounds=Bounds(*bounds),
                    constraints=rows,
                    options=options,
                )
            results.append(result)
        found = [each for each in results if each.x is not None]
        if not found:
            raise SearchError(f"HiGHS found no solution: {results[-1].message}")
        best = min(found, key=lambda each: each.fun)
        # HiGHS makes a variable whole only to within its tolerance.
        return vector(np.where(whole, best.x.round(), best.x))

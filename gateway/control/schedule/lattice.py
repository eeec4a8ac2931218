"""The thinning out of a stagewise search's candidates, by merging those that are alike.

Each *candidate* is a schedule so far, and has a *place*: the state that it leads to, in scales.
Candidates of one kind whose places fall in one cell of a lattice are merged, and only the cheapest
is kept. A dearer one stays too if it has more of the day's starts left than all cheaper ones. The
lattice is as fine as leaves no more candidates than can be afforded.
"""

import numpy as np

from gateway.model import Array, Indexes

FINEST_CELL = 1e-3
"""The edge of the finest cell, in scales. Nearer candidates are not worth telling apart."""
_COARSENING = 1.3
"""The factor from one size of cell to the next that is tried."""
_MIXER = np.int64(0x2545F4914F6CDD1D)
"""A large odd number. Its powers, which wrap round, weigh a row's entries into one key."""


def thinned(
    places: Array, kinds: Indexes, scarcity: Indexes, most: int, last_cell: float
) -> tuple[Indexes, float]:
    """Return at most so many rows to keep, in order, and the size of the cells that leaves them.

    The rows are the candidates, the cheapest first. A row of `kinds` is equal for those that may
    be merged, and `scarcity` grows with the starts that have been used.
    """
    weights = np.full(places.shape[1] + kinds.shape[1], _MIXER).cumprod()
    of_kind = kinds @ weights[places.shape[1] :]
    cell = max(last_cell / _COARSENING, FINEST_CELL)
    while True:
        keys = np.floor(places / cell).astype(np.int64) @ weights[: places.shape[1]] + of_kind
        kept = _undominated(keys, scarcity)
        if len(kept) <= most or cell > 1:
            return kept[:most], cell
        cell *= _COARSENING


def _undominated(keys: Indexes, scarcity: Indexes) -> Indexes:
    """Return the rows whose scarcity is below that of every earlier row with the same key."""
    order = np.argsort(keys, kind="stable")
    cell_numbers = np.append(0, (np.diff(keys[order]) != 0).cumsum())
    # Each cell is put wholly below the one before, so one running minimum serves them all.
    lowest_yet = np.minimum.accumulate(scarcity[order] - cell_numbers * (scarcity.max() + 1))
    return np.sort(order[np.append(True, np.diff(lowest_yet) < 0)])

"""Sparing a function the same work on the same arrays.

On a small plant, a control step's time goes on the number of NumPy calls, and not on arithmetic.
Most of a step's arrays are those of the step before, and comparing them costs far less than a call.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


def remembering_last(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
    """Return a pure function that gives its last result again if its arguments are the same.

    Arrays are compared by content. Callers share the result, so none may change it.
    """
    last: tuple[list[Any], Result] | None = None

    @functools.wraps(function)
    def remembering(*arguments: *Arguments) -> Result:
        nonlocal last
        key = [
            (each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each
            for each in arguments
        ]
        # Another thread may replace `last` at any time, so it is read only once.
        known = last
        if known is None or known[0] != key:
            known = last = key, function(*arguments)
        return known[1]

    return remembering

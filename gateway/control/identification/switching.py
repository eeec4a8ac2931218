"""Decides which recorded inputs are *switched*: they can take only certain values, as a pump does.

That an input took few values shows nothing by itself, since a step test moves a continuous valve
between two. So an input is continuous unless something says otherwise. In order of weight, that is
the site's plant file, the user, a record in words such as ON and OFF, or values that count.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from gateway.base.errors import BadInputError, suggest
from gateway.control.identification.trial import Trend
from gateway.model.plant_file import Input

_MOST_VALUES = 10
"""The most values of a switched input, as of nine machines in a bank. With more, it may as well be
continuous."""
_NO_UNIT = re.compile(r"|-|#|1|none|on/off|off/on|0/1|bool(ean)?|stat(e|us)|counts?", re.I)
"""What an export gives as the unit of a tag that measures no quantity."""


class Evidence(StrEnum):
    """Why an input is taken to be switched, or continuous."""

    PLANT_FILE = "plant file"
    OPTION = "option"
    WORDS = "words"
    """It was recorded as ON and OFF, or the like."""
    COUNT = "count"
    """Its values are whole numbers that count machines or stages."""
    FEW_VALUES = "few values"
    """It took few values, but only such as a step test might give it."""
    MANY_VALUES = "many values"


@dataclass(frozen=True)
class InputKind:
    """Whether one input is switched, and why."""

    is_switched: bool
    evidence: Evidence
    values: tuple[float, ...]
    """The values that it can take if it is switched. Otherwise those that it took, if few."""


def input_kinds(
    trends: Mapping[str, Trend],
    declared: Mapping[str, Input],
    switched: Collection[str] = (),
    continuous: Collection[str] = (),
) -> dict[str, InputKind]:
    """Return the kind of each input, from its trend and from what a plant file has `declared`.

    The user says that some are `switched` or `continuous`. Raises `BadInputError` if that cannot
    be so.
    """
    for name in (*switched, *continuous):
        if name not in trends:
            raise BadInputError(f"'{name}' is not among --inputs. {suggest(name, trends)}")
        if name in switched and name in continuous:
            raise BadInputError(f"{name} is in both --switched and --continuous. Choose one.")
    chosen = dict.fromkeys(switched, True) | dict.fromkeys(continuous, False)
    return {
        name: _kind(name, trend, declared.get(name), is_switched=chosen.get(name))
        for name, trend in trends.items()
    }


def _kind(name: str, trend: Trend, spec: Input | None, *, is_switched: bool | None) -> InputKind:
    # Adding zero turns a negative zero into a plain one.
    seen = np.unique(trend.values[np.isfinite(trend.values)]) + 0.0
    few = tuple(seen.tolist()) if len(seen) <= _MOST_VALUES else ()
    if spec:
        if is_switched not in (None, bool(spec.values)):
            raise BadInputError(
                f"The site's plant file says whether {name} is switched, by its values. "
                "Change it there."
            )
        return InputKind(bool(spec.values), Evidence.PLANT_FILE, tuple(spec.values) or few)
    if is_switched and len(seen) > _MOST_VALUES:
        raise BadInputError(
            f"--switched: {name} took {len(seen)} different values, and a switched input has at "
            f"most {_MOST_VALUES}. Use the tag of its command or its status, or round this one."
        )
    if is_switched is not None:
        return InputKind(is_switched, Evidence.OPTION, few)
    if trend.is_worded:
        return InputKind(True, Evidence.WORDS, few)
    if _is_a_count(few) and _NO_UNIT.fullmatch(trend.unit):
        return InputKind(True, Evidence.COUNT, few)
    return InputKind(False, Evidence.FEW_VALUES if few else Evidence.MANY_VALUES, few)


def _is_a_count(values: tuple[float, ...]) -> bool:
    """Return whether the values are 0, 1 and so on, or else 1, 2, 3 and so on.

    Just 1 and 2 are as likely to be a step.
    """
    from_zero = values == tuple(range(len(values)))
    from_one = values == tuple(range(1, len(values) + 1))
    return (from_zero and len(values) > 1) or (from_one and len(values) > 2)

"""A response as it is typed, such as `12.8 * exp(-s) / (16.7*s + 1)`, as polynomials in s."""

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca

from gateway.model.formula import Formula, FormulaError
from gateway.model.symbolic import EXACT, evaluate

Polynomial = tuple[ca.SX, ...]
"""Its coefficients, from the constant upwards. They may hold uncertain parameters."""

_MOST_ORDER = 12
_ONE = (ca.SX(1),)


@dataclass(frozen=True, eq=False)
class Transfer:
    numerator: Polynomial
    denominator: Polynomial = _ONE
    delay: float = 0.0

    @property
    def is_gain(self) -> bool:
        return len(self.numerator) == len(self.denominator) == 1 and not self.delay

    def __neg__(self) -> "Transfer":
        return self * Transfer((ca.SX(-1),))

    def __add__(self, other: "Transfer") -> "Transfer":
        if self.delay != other.delay:
            raise FormulaError(
                "its terms have different dead times. Multiply all by one exp(-D*s)."
            )
        first = _product(self.numerator, other.denominator)
        second = _product(other.numerator, self.denominator)
        pairs = itertools.zip_longest(first, second, fillvalue=ca.SX(0))
        numerator = _trimmed([a + b for a, b in pairs])
        return Transfer(numerator, _product(self.denominator, other.denominator), self.delay)

    def __sub__(self, other: "Transfer") -> "Transfer":
        return self + -other

    def __mul__(self, other: "Transfer") -> "Transfer":
        return Transfer(
            _product(self.numerator, other.numerator),
            _product(self.denominator, other.denominator),
            self.delay + other.delay,
        )

    def __truediv__(self, other: "Transfer") -> "Transfer":
        if other.numerator[-1].is_zero():
            raise FormulaError("it divides by zero. Correct its denominator.")
        return self * Transfer(other.denominator, other.numerator, -other.delay)


def transfer_of(formula: Formula, values: Mapping[str, ca.SX]) -> Transfer:
    """Proper, with no dead time below zero and at most one integrator."""
    names = {name: Transfer((values[name],)) for name in formula.names if name != "s"}
    names["s"] = Transfer((ca.SX(0), ca.SX(1)))
    found = evaluate(formula, names, _OPERATIONS, lambda number: Transfer((ca.SX(number),)))
    numerator, denominator = found.numerator, found.denominator
    while len(numerator) > 1 and numerator[0].is_zero() and denominator[0].is_zero():
        numerator, denominator = numerator[1:], denominator[1:]
    if len(numerator) > len(denominator):
        raise FormulaError(
            f"is improper: the numerator is of order {len(numerator) - 1} in s and the denominator "
            f"of order {len(denominator) - 1}. Divide by a short lag, like (0.1*s + 1)."
        )
    if found.delay < 0:
        raise FormulaError(
            f"its dead time is negative ({found.delay:g}), so it would act before its cause. "
            "Write a delay of D as exp(-D*s)."
        )
    if denominator[0].is_zero() and denominator[1].is_zero():
        raise FormulaError("it integrates twice. Write that as two [states].")
    return Transfer(numerator, denominator, found.delay)


def _trimmed(coefficients: list[ca.SX]) -> Polynomial:
    while len(coefficients) > 1 and coefficients[-1].is_zero():
        coefficients.pop()
    return tuple(coefficients)


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    result = [ca.SX(0)] * (len(first) + len(second) - 1)
    if len(result) > _MOST_ORDER + 1:
        raise FormulaError(f"its order is above {_MOST_ORDER}. Put dead time for the short lags.")
    for (i, a), (j, b) in itertools.product(enumerate(first), enumerate(second)):
        result[i + j] = result[i + j] + a * b
    return _trimmed(result)


def _of_gains(name: str, *arguments: Transfer) -> Transfer:
    if not all(each.is_gain for each in arguments):
        raise FormulaError(f"s cannot be inside {name}. Use a ratio of polynomials, and exp(-D*s).")
    return Transfer(
        (EXACT[name](*(each.numerator[0] / each.denominator[0] for each in arguments)),)
    )


def _exp(power: Transfer) -> Transfer:
    constant, *slopes = power.numerator
    if len(slopes) != 1 or len(power.denominator) > 1 or power.delay or not constant.is_zero():
        return _of_gains("exp", power)
    if not (delay := -slopes[0] / power.denominator[0]).is_constant():
        raise FormulaError("its dead time must be fixed. Give it as a number.")
    return Transfer(_ONE, delay=float(delay))


def _power(base: Transfer, exponent: Transfer) -> Transfer:
    count = exponent.numerator[0] / exponent.denominator[0]
    if base.is_gain or not (exponent.is_gain and count.is_constant() and count.is_integer()):
        return _of_gains("^", base, exponent)
    factors = [base] * min(abs(int(count)), _MOST_ORDER + 1)
    combine = operator.mul if int(count) > 0 else operator.truediv
    return functools.reduce(combine, factors, Transfer(_ONE))


_OPERATIONS: dict[str, Callable[..., Transfer]] = {
    **{name: functools.partial(_of_gains, name) for name in EXACT},
    **{name: EXACT[name] for name in ("+", "-", "*", "/", "negate")},
    "exp": _exp,
    "^": _power,
}

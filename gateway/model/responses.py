"""An output's responses, realized by states that no user sees."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from gateway.base.errors import BadInputError, suggest
from gateway.model.formula import FormulaError, parse
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT, PlantFile
from gateway.model.transfer import Polynomial, Transfer, transfer_of


@dataclass(frozen=True)
class Hidden:
    name: str
    """It holds a character that no name in a file can."""
    like: str
    """The variable whose unit it has."""
    settles: bool
    is_integrator: bool = False


@dataclass(frozen=True, eq=False)
class Realization:
    hidden: list[Hidden]
    states: list[ca.SX]
    rates: list[ca.SX]
    """In the file's unit of time."""
    value: ca.SX
    is_prompt: bool
    """Whether the output steps when a source does."""


def realize(
    file: PlantFile,
    name: str,
    parameters: Mapping[str, ca.SX],
    departure: Callable[[str, float], ca.SX],
) -> Realization:
    """`departure` is a source's distance from its initial value, as it was some seconds ago.

    The integrating parts share one state, since a measurement could not tell several apart.
    """
    spec, unit = file.outputs[name], SECONDS_PER_TIME_UNIT[file.time_unit]
    usual = {key: ca.SX(value) for key, value in file.parameters.items()}
    usual |= {key: ca.SX(each.initial) for key, each in file.disturbances.items()}
    hidden, states, rates, ramps = list[Hidden](), list[ca.SX](), list[ca.SX](), list[ca.SX]()
    value, is_prompt = ca.SX(spec.initial), False
    for source in spec.response:
        written, transfer = (_transfer(file, name, source, each) for each in (usual, parameters))
        drive = departure(source, transfer.delay * unit)
        numerator = transfer.numerator[: len(written.denominator)]
        denominator = transfer.denominator[: len(written.denominator)]
        if integrates := written.denominator[0].is_zero():
            ramps.append((slope := numerator[0] / denominator[1]) * drive)
            denominator = denominator[1:]
            numerator = _less(numerator, slope, denominator)[1:]
        poles = np.roots([float(each) for each in written.denominator[integrates:]][::-1])
        own = [ca.SX.sym(f"{name}~{source}~{order}") for order in range(len(poles))]
        pace = float(np.exp(np.log(np.abs(poles)).mean())) if own else 1.0
        own_rates, part = _chain(numerator, denominator, own, drive, pace)
        hidden += [Hidden(each.name(), source, bool((poles.real < 0).all())) for each in own]
        states, rates, value = states + own, rates + own_rates, value + part
        is_prompt |= len(written.numerator) == len(written.denominator)
    if ramps:
        total = ca.SX.sym(f"{name}~")
        hidden.append(Hidden(total.name(), name, settles=False, is_integrator=True))
        states, rates, value = [*states, total], [*rates, sum(ramps)], value + total
    return Realization(hidden, states, rates, value, is_prompt)


def _chain(
    numerator: Polynomial, denominator: Polynomial, states: list[ca.SX], drive: ca.SX, pace: float
) -> tuple[list[ca.SX], ca.SX]:
    """The rates and the output of the controllable form.

    The first state is the drive through the lags, and the others are its derivatives over powers of
    the `pace`, so all have the drive's unit and size.
    """
    slopes = [state * pace**order for order, state in enumerate(states)]
    rest = sum(a * slope for a, slope in zip(denominator, slopes, strict=False))
    slopes.append((denominator[0] * drive - rest) / denominator[-1])
    output = sum(b * slope for b, slope in zip(numerator, slopes, strict=False))
    return [slope / pace**n for n, slope in enumerate(slopes[1:])], output / denominator[0]


def _less(first: Polynomial, factor: ca.SX, second: Polynomial) -> Polynomial:
    size = max(len(first), len(second))
    first, second = (each + (ca.SX(0),) * (size - len(each)) for each in (first, second))
    return tuple(a - factor * b for a, b in zip(first, second, strict=True))


def _transfer(file: PlantFile, name: str, source: str, values: Mapping[str, ca.SX]) -> Transfer:
    key = f"outputs.{name}.response.{source}"
    outside = [*file.inputs, *file.disturbances]
    sources = [*outside, *(each for each in file.process_variables if each != name)]
    if source not in sources:
        raise BadInputError(f"{key}: unknown source. {suggest(source, sources)}")
    try:
        formula = parse(file.outputs[name].response[source])
        for used in (each for each in formula.names if each != "s" and each not in values):
            raise FormulaError(f"unknown parameter '{used}'. {suggest(used, ['s', *values])}")
        transfer = transfer_of(formula, values)
    except FormulaError as error:
        raise BadInputError(f"{key}: {error}") from None
    numbers = (*transfer.numerator, *transfer.denominator, ca.SX(transfer.delay))
    if not all(np.isfinite(float(each)) for each in numbers if each.is_constant()):
        raise BadInputError(f"{key}: is not finite. Look for an overflow, or a bad root.")
    if transfer.delay and source not in outside:
        raise BadInputError(
            f"{key}: only an input or a disturbance can have dead time. "
            f"Give the responses to what moves {source}."
        )
    return transfer

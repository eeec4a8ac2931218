"""The formulas of a plant file, checked and put together as CasADi functions."""

import graphlib
import math
from collections.abc import Mapping

import casadi as ca

from gateway.base.errors import BadInputError, suggest
from gateway.model.formula import Formula, FormulaError, parse
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT, PlantFile
from gateway.model.symbolic import EXACT, GUARDED, Operations, evaluate
from gateway.model.uncertainty import Uncertainty

_PROFIT = "economics.profit"
_CSV_COLUMNS = ("time", "profit")


def build_equations(file: PlantFile) -> tuple[ca.Function, ca.Function]:
    """The rates, per second, and the profit, as functions of (state, inputs, disturbances).

    The disturbances are the file's, then the equipment's switches, and then the mismatch. That is
    what the real plant's rate of each state has beyond the model's, and the deviation of each
    uncertain parameter.
    """
    known = _declared_names(file)
    formulas = _parse_in_order(file, known)
    _check_finite_at_start(file, formulas)

    groups = list(file.states), list(file.inputs), list(file.disturbances)
    arguments = [ca.SX.sym(symbol, len(group)) for symbol, group in zip("xud", groups, strict=True)]
    symbols = {
        name: vector[index]
        for vector, group in zip(arguments, groups, strict=True)
        for index, name in enumerate(group)
    }
    switches = {name: ca.SX.sym(name) for name in file.switches}
    parameters, uncertainty = _switched(file, switches), Uncertainty(file)
    deviations = ca.SX.sym("deviations", len(uncertainty))
    for index, name in enumerate(uncertainty.names):
        usual = parameters.get(name, file.parameters[name])
        parameters[name] = usual + deviations[index] * uncertainty.halves[index]
    results = _evaluate_all(file, formulas, symbols | parameters, GUARDED)
    rates = ca.vertcat(*(results[f"states.{name}.rate"] for name in file.states))
    mismatch = ca.SX.sym("mismatch", len(file.states))
    arguments[-1] = ca.vertcat(arguments[-1], *switches.values(), mismatch, deviations)
    per_second = ca.cse(rates / SECONDS_PER_TIME_UNIT[file.time_unit]) + mismatch
    return (
        ca.Function("rates", arguments, [per_second]),
        ca.Function("profit", arguments, [ca.densify(results[_PROFIT])]),
    )


def _declared_names(file: PlantFile) -> dict[str, str]:
    table_of: dict[str, str] = {}
    for table in ("parameters", "expressions", "states", "inputs", "disturbances"):
        for name in getattr(file, table):
            if name in table_of:
                raise BadInputError(
                    f"{table}.{name}: the name is also in [{table_of[name]}]. Rename one of them."
                )
            if name in _CSV_COLUMNS and table not in ("parameters", "expressions"):
                raise BadInputError(
                    f"{table}.{name}: results have a column of this name. Rename it."
                )
            table_of[name] = table
    return table_of


def _parse_in_order(file: PlantFile, known: Mapping[str, str]) -> dict[str, Formula]:
    """Every formula by its key, each after the expressions that it uses."""
    expressions = {
        name: _parse(f"expressions.{name}", text, known) for name, text in file.expressions.items()
    }
    uses = {
        name: [used for used in formula.names if used in expressions]
        for name, formula in expressions.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise BadInputError(
            f"expressions: these form a cycle: {cycle}. Write one of them without the next."
        ) from None
    texts = {f"states.{name}.rate": state.rate for name, state in file.states.items()}
    texts[_PROFIT] = file.economics.profit
    return {f"expressions.{name}": expressions[name] for name in order} | {
        key: _parse(key, text, known) for key, text in texts.items()
    }


def _parse(key: str, text: str, known: Mapping[str, str]) -> Formula:
    try:
        formula = parse(text)
    except FormulaError as error:
        raise BadInputError(f"{key}: {error}") from None
    for name in formula.names:
        if name not in known:
            raise BadInputError(f"{key}: unknown name '{name}'. {suggest(name, known)}")
    return formula


def _evaluate_all(
    file: PlantFile,
    formulas: Mapping[str, Formula],
    variables: Mapping[str, ca.SX],
    operations: Operations,
) -> dict[str, ca.SX]:
    values = {name: ca.SX(value) for name, value in file.parameters.items()} | dict(variables)
    results = {}
    for key, formula in formulas.items():
        results[key] = evaluate(formula, values, operations)
        if key.startswith("expressions."):
            values[key.removeprefix("expressions.")] = results[key]
    return results


def _switched(file: PlantFile, switches: Mapping[str, ca.SX]) -> dict[str, ca.SX]:
    """The parameters that equipment changes. The changes of several that are out add up."""
    values: dict[str, ca.SX] = {}
    for name, switch in switches.items():
        for parameter, value in file.equipment[name].parameters.items():
            usual = file.parameters[parameter]
            values[parameter] = values.get(parameter, usual) + switch * (value - usual)
    return values


def _check_finite_at_start(file: PlantFile, formulas: Mapping[str, Formula]) -> None:
    initial = {
        name: ca.SX(variable.initial)
        for group in (file.states, file.inputs, file.disturbances)
        for name, variable in group.items()
    }
    for out in (None, *file.switches):
        values = initial | _switched(file, {out: ca.SX(1)} if out else {})
        for key, result in _evaluate_all(file, formulas, values, EXACT).items():
            if not math.isfinite(float(result)):
                where = f"the initial point with {out} out" if out else "the initial point"
                raise BadInputError(
                    f"{key}: is not finite at {where} (it gives {float(result)}). Look for a "
                    "division by zero, an overflow, or a root or logarithm of a negative number."
                )

"""All the formulas of a plant file, checked and in the order in which they can be worked out.

Each formula goes by its *key*, which is its place in the file, such as `states.level.rate`. The
*unknowns* are algebraic variables, whose values make their *residuals* zero. A *kink* is a corner
that comes of `min`, `max`, `abs` or a table. A *switch* is one while a piece of equipment is out of
service, and may change some parameters.
"""

import graphlib
import math
from collections.abc import Callable, Collection, Mapping

import casadi as ca

from gateway.base.errors import BadInputError, suggest
from gateway.model.arrays import vector
from gateway.model.formula import (
    FOLDING_FUNCTIONS,
    UNARY_FUNCTIONS,
    Formula,
    FormulaError,
    parse,
    parse_inequality,
)
from gateway.model.plant_file import PlantFile
from gateway.model.ramps import KINKED_FUNCTIONS, Ramps
from gateway.model.symbolic import EXACT, GUARDED, Operations, curve, evaluate
from gateway.model.unknowns import first_solution, solution

PROFIT = "economics.profit"
"""The key of the profit's formula."""
PEAK = "economics.peak.value"
"""The key of the formula whose peak is charged for."""
KINKS = "kinks"
"""The key under which `Formulas.results` gives the expressions that are zero at the kinks."""
_CSV_COLUMNS = ("time", "profit")
"""The columns that every table of results has, so that no variable may take their names."""
_IN_RESULTS = ("states", "outputs", "inputs", "disturbances")
"""The plant file's tables whose variables each get a column in the results."""


class Formulas:
    """The parsed formulas of one plant file. One that is faulty raises `BadInputError`."""

    def __init__(self, file: PlantFile) -> None:
        self._file, self._known = file, _declared_names(file)
        texts = {name: (f"expressions.{name}", text) for name, text in file.expressions.items()}
        texts |= {
            name: (f"outputs.{name}.value", spec.value)
            for name, spec in file.outputs.items()
            if spec.value is not None
        }
        named = {name: self._parse(*each) for name, each in texts.items()}
        self._formulas = {texts[name][0]: named[name] for name in _in_order(named, self._known)}
        self._defines = {key: name for name, (key, _) in texts.items()}
        self._residuals = [f"unknowns.{name}.residual" for name in file.unknowns]
        others = dict(
            zip(self._residuals, (s.residual for s in file.unknowns.values()), strict=True)
        )
        others |= {f"states.{name}.rate": state.rate for name, state in file.states.items()}
        others[PROFIT] = file.economics.profit
        self._formulas |= {key: self._parse(key, text) for key, text in others.items()}
        self._beside = {
            f"rules.{name}": self._parse(f"rules.{name}", text, parse_inequality)
            for name, text in file.rules.items()
        }
        """The formulas that are no part of the model or the profit, and whose kinks stay."""
        if peak := file.economics.peak:
            self._beside[PEAK] = self._parse(PEAK, peak.value)
        self._unknowns = ca.SX.sym("unknowns", len(file.unknowns))
        self._guess = self._solution = vector([spec.initial for spec in file.unknowns.values()])
        self.initial = self._at_start()
        """By name, the initial value of each variable."""

    @property
    def has_kinks(self) -> bool:
        """Whether any formula uses `min`, `max`, `abs` or a table."""
        kinked = {*KINKED_FUNCTIONS, *self._file.tables}
        steps = (step for formula in self._formulas.values() for step in formula.steps)
        return any(step.kind != "name" and step.text in kinked for step in steps)

    def results(
        self,
        variables: Mapping[str, ca.SX],
        biases: Mapping[str, ca.SX],
        ramps: Ramps | None = None,
    ) -> dict[str, ca.SX]:
        """Return each formula's value by its key, with the `biases` added to those outputs.

        `ramps` replace the kinks. The column of their arguments is under the key `KINKS`.
        """
        if ramps is None:
            results = self._evaluate(variables, GUARDED | self._curves(curve), biases)
        else:
            ramps.unknowns = self._unknowns
            operations = ramps.operations | self._curves(ramps.curve)
            results = self._evaluate(variables, operations, biases)
            results[KINKS] = ca.vertcat(ca.SX(0, 1), *ramps.arguments)
        if not self._residuals:
            return results
        residuals = ca.vertcat(*(results[key] for key in self._residuals))
        solved = solution(self._unknowns, residuals, self._solution, self._guess)
        return self._with_unknowns(results, solved)

    def _at_start(self) -> dict[str, float]:
        """Return the variables' initial values, having checked that every formula is finite there.

        The check is made with each piece of equipment out in turn, and last with all in service.
        """
        file = self._file
        specs = file.states | file.outputs | file.inputs | file.disturbances
        initial = {name: spec.initial for name, spec in specs.items() if spec.initial is not None}
        for out in (*file.switches, None):
            values = {name: ca.SX(value) for name, value in initial.items()}
            values |= switched_parameters(file, {out: ca.SX(1)} if out else {})
            results = self._evaluate(values, EXACT | self._curves(curve), {})
            if self._residuals:
                residuals = ca.vertcat(*(results[key] for key in self._residuals))
                names = list(file.unknowns)
                self._solution = first_solution(names, self._unknowns, residuals, self._guess)
                results = self._with_unknowns(results, ca.SX(self._solution))
            _check_finite(
                results, f"the initial point with {out} out" if out else "the initial point"
            )
        return initial | {
            name: float(results[key]) for key, name in self._defines.items() if name in file.outputs
        }

    def _curves(self, make: Callable[..., Callable[[ca.SX], ca.SX]]) -> Operations:
        """Return the file's tables as functions, each made from its points."""
        return {name: make(table.x, table.y) for name, table in self._file.tables.items()}

    def _evaluate(
        self, variables: Mapping[str, ca.SX], operations: Operations, biases: Mapping[str, ca.SX]
    ) -> dict[str, ca.SX]:
        """Return each formula's value by its key, with the unknowns still as symbols."""
        file, results = self._file, {}
        values = {name: ca.SX(value) for name, value in file.parameters.items()} | dict(variables)
        values |= {name: self._unknowns[index] for index, name in enumerate(file.unknowns)}
        for key, formula in self._formulas.items():
            results[key] = evaluate(formula, values, operations)
            if name := self._defines.get(key):
                values[name] = results[key] = results[key] + biases.get(name, 0)
        for key, formula in self._beside.items():
            results[key] = evaluate(formula, values, GUARDED | self._curves(curve))
        return results

    def _with_unknowns(self, results: dict[str, ca.SX], values: ca.SX) -> dict[str, ca.SX]:
        solved = ca.substitute(list(results.values()), [self._unknowns], [values])
        return dict(zip(results, solved, strict=True))

    def _parse(
        self, key: str, text: str, parser: Callable[[str, Collection[str]], Formula] = parse
    ) -> Formula:
        try:
            formula = parser(text, self._file.tables)
        except FormulaError as error:
            raise BadInputError(f"{key}: {error}") from None
        for name in formula.names:
            if name not in self._known:
                raise BadInputError(f"{key}: unknown name '{name}'. {suggest(name, self._known)}")
        return formula


def switched_parameters(file: PlantFile, switches: Mapping[str, ca.SX]) -> dict[str, ca.SX]:
    """Return the parameters that equipment changes. The changes of several that are out add up."""
    values: dict[str, ca.SX] = {}
    for name, switch in switches.items():
        parameters = file.equipment[name].parameters if name in file.equipment else {}
        for parameter, value in parameters.items():
            usual = file.parameters[parameter]
            values[parameter] = values.get(parameter, usual) + switch * (value - usual)
    return values


def _declared_names(file: PlantFile) -> dict[str, str]:
    """Return the table in which each name is declared, or raise if a name is taken."""
    table_of: dict[str, str] = {}
    for table in ("parameters", "expressions", "unknowns", *_IN_RESULTS):
        for name in getattr(file, table):
            if name in table_of:
                raise BadInputError(
                    f"{table}.{name}: the name is also in [{table_of[name]}]. Rename one of them."
                )
            if name in _CSV_COLUMNS and table in _IN_RESULTS:
                raise BadInputError(
                    f"{table}.{name}: results have a column of this name. Rename it."
                )
            table_of[name] = table
    for name in file.tables.keys() & {*UNARY_FUNCTIONS, *FOLDING_FUNCTIONS, "negate"}:
        raise BadInputError(f"tables.{name}: a function has this name. Rename it.")
    return table_of


def _in_order(named: Mapping[str, Formula], table_of: Mapping[str, str]) -> list[str]:
    """Return the names, each after those that its formula uses, or raise if they form a cycle."""
    uses = {name: [n for n in formula.names if n in named] for name, formula in named.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        names = error.args[1]
        raise BadInputError(
            f"{table_of[names[0]]}: these form a cycle: {' -> '.join(reversed(names))}. "
            "Write one of them without the next, or move it to [unknowns]."
        ) from None


def _check_finite(results: Mapping[str, ca.SX], where: str) -> None:
    for key, result in results.items():
        if not math.isfinite(float(result)):
            raise BadInputError(
                f"{key}: is not finite at {where} (it gives {float(result)}). Look for a "
                "division by zero, an overflow, or a root or logarithm of a negative number."
            )

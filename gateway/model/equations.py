"""A plant file as CasADi functions of (state, inputs, disturbances).

The state is the file's states, then its outputs, and then the *hidden* states that realize the
outputs' transfer functions, or *responses*. An output is a state that follows its value closely, so
it is measured, limited and priced like any other.

The disturbances are the file's, then the *switches*, each of which is one while a piece of
equipment is out, and then the *mismatch*: one entry for each state, and the deviation of each
uncertain parameter. An entry is what the real plant's rate has beyond the model's or, for an
output, its bias divided by the period.

A *source* is an input or a disturbance, and a *tap* is a source as it was one dead time ago. A
*kink* is a corner in a formula, from `min`, `max`, `abs` or a table.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from gateway.model.arrays import Array, vector
from gateway.model.degradation import Degradation
from gateway.model.formulas import KINKS, PEAK, PROFIT, Formulas, switched_parameters
from gateway.model.past import Tap
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT, PlantFile
from gateway.model.ramps import Ramps
from gateway.model.responses import realize
from gateway.model.uncertainty import Uncertainty

_PROMPT_LAG = 0.005
"""The time constant, in periods, with which an output follows a value that can step.

A period is 200 of these, so the output has long arrived when it is next read.
"""
_BIAS_LAG = 0.25
"""The time constant, in periods, for an output whose rate is known, so that only its bias lags.

A period is four of these, in which a new bias shows to within 2%.
"""


class Equations:
    """The rates and the profit of one plant, with the functions that are derived from them.

    `rates` and `profit` leave dead time out. `delayed`, `aligned`, `alignment` and `slopes` take
    the values of the `taps` as a fourth argument.
    """

    def __init__(self, file: PlantFile, ramps: Ramps | None = None) -> None:
        """Build the equations of a plant file.

        With `ramps` in place of the kinks, the ramps' symbols follow the disturbances.
        """
        self._file, self._formulas = file, Formulas(file)
        self.has_kinks = self._formulas.has_kinks
        self._unit, self._sources = (
            SECONDS_PER_TIME_UNIT[file.time_unit],
            [*file.inputs, *file.disturbances],
        )
        self._taps: dict[Tap, ca.SX] = {}
        u, d = ca.SX.sym("u", len(file.inputs)), ca.SX.sym("d", len(file.disturbances))
        self._present = ca.vertcat(u, d)
        shown = dict(
            zip(file.process_variables, _symbols("x", len(file.process_variables)), strict=True)
        )
        biases = dict(zip(shown, _symbols("mismatch", len(shown)), strict=True))
        switches = {name: ca.SX.sym(name) for name in file.switches}
        deviations = ca.SX.sym("deviations", len(file.uncertainty))
        known = self._parameters(switches, deviations)
        known |= {name: self._source(name, 0.0) for name in file.disturbances}
        values = shown | known | {name: self._source(name, 0.0) for name in file.inputs}
        period = file.control.period
        output_biases = {name: biases[name] * period for name in file.outputs}
        results = self._formulas.results(values, output_biases, ramps)
        values |= {
            n: results[key] for n in file.outputs if (key := f"outputs.{n}.value") in results
        }

        def departure(name: str, delay: float) -> ca.SX:
            value = self._source(name, delay) if name in self._sources else values[name]
            return value - self._formulas.initial[name]

        realized = {
            name: realize(file, name, known, departure)
            for name, spec in file.outputs.items()
            if spec.value is None
        }
        self.hidden = [each for part in realized.values() for each in part.hidden]
        """The hidden states, in their order at the end of the state vector."""
        inner = ca.vertcat(ca.SX(0, 1), *(x for part in realized.values() for x in part.states))
        inner_rates = ca.vertcat(
            ca.SX(0, 1), *(f for part in realized.values() for f in part.rates)
        )
        inner_mismatch = ca.SX.sym("mismatch", inner.numel())
        inner_rates = inner_rates / self._unit + inner_mismatch

        own = ca.vertcat(ca.SX(0, 1), *(results[f"states.{name}.rate"] for name in file.states))
        self.degradation = Degradation(file, self._formulas)
        written = dict(zip(file.states, ca.vertsplit(ca.cse(own / self._unit)), strict=False))
        rates = [
            self.degradation.rate(name, shown[name], rate, biases[name], switches)
            for name, rate in written.items()
        ]
        self.prompt: list[int] = []
        """The indexes of the outputs that step when a source or an uncertain gain does."""
        for index, name in enumerate(file.outputs, len(file.states)):
            part, lag, known_rate = realized.get(name), _PROMPT_LAG, ca.SX(0)
            if part:
                values[name] = part.value + biases[name] * period
                known_rate = (
                    ca.jtimes(part.value, inner, inner_rates) if part.states else known_rate
                )
            if part and not part.is_prompt:
                lag = _BIAS_LAG
            if lag == _PROMPT_LAG or ca.depends_on(values[name], deviations):
                self.prompt.append(index)
            rates.append(known_rate + (values[name] - shown[name]) / (lag * period))

        x = ca.vertcat(*shown.values(), inner)
        d = ca.vertcat(d, *switches.values(), *biases.values(), inner_mismatch, deviations)
        if ramps:
            d = ca.vertcat(d, *ramps.symbols)
        self._kink_arguments = results.get(KINKS, ca.SX(0, 1))
        self.taps = tuple(self._taps)
        self.responding = {index for index, name in enumerate(shown) if name in realized}
        """The indexes of the outputs that are given by responses, and not by a formula."""
        self._arguments = [x, u, d, ca.vertcat(ca.SX(0, 1), *self._taps.values())]
        self._rates = ca.densify(ca.vertcat(*rates, inner_rates))
        self._aligned = ca.densify(ca.vertcat(*(values[name] for name in shown), inner))
        self.stepping = self._outputs_of(d[: len(file.disturbances), 0])
        """The outputs that step when a disturbance does."""
        self.steered = self._outputs_of(u)
        """The outputs that step when an input does."""
        with_state = self._outputs_of(x)
        self.stateless = [index for index in self.stepping if index not in with_state]
        """Those of the `stepping` outputs that depend on no state."""
        self.rates = ca.Function("rates", [x, u, d], [self._undelayed(self._rates)])
        self.profit = self._without_dead_time("profit", [results[PROFIT]])
        self.charged = self._without_dead_time("charged", [results.get(PEAK, ca.SX(0))])
        """The formula whose peak is charged for, or zero."""
        excesses = [results[f"rules.{name}"] for name in file.rules]
        self.rule_excess = self._without_dead_time("rule_excess", excesses)
        """How far each rule is broken. It is at most zero for one that is kept."""
        self.initial = vector([*map(self._formulas.initial.get, shown), *[0.0] * inner.numel()])

    @property
    def at_start(self) -> list[Array]:
        """The state, the inputs, the disturbances and the taps at the initial point."""
        sources, (_, u, d, _) = (
            vector([*map(self._formulas.initial.get, self._sources)]),
            self._arguments,
        )
        known = np.zeros(d.numel())
        known[: len(sources) - u.numel()] = sources[u.numel() :]
        return [self.initial, sources[: u.numel()], known, sources[[t.source for t in self.taps]]]

    @cached_property
    def kink_arguments(self) -> ca.Function:
        """What is zero at the corner of each replaced kink, with dead time left out."""
        return self._without_dead_time("kink_arguments", [self._kink_arguments])

    @cached_property
    def delayed(self) -> ca.Function:
        """The rates of the states, per second, with the dead times acting through the taps."""
        return ca.Function("delayed", self._arguments, [self._rates])

    @cached_property
    def aligned(self) -> ca.Function:
        """The state, with each output at its value."""
        return ca.Function("aligned", self._arguments, [self._aligned])

    @cached_property
    def unlagged(self) -> ca.Function:
        """The `rates` with each prompt output taken at its value, and its own rate as zero.

        The quick lag that otherwise stands for such an output is too stiff for explicit steps.
        """
        x, u, d, _ = self._arguments
        is_prompt = ca.DM(np.isin(np.arange(x.numel()), self.prompt))
        state = is_prompt * self._undelayed(self._aligned) + (1 - is_prompt) * x
        return self._without_dead_time("unlagged", [(1 - is_prompt) * self.rates(state, u, d)])

    @cached_property
    def alignment(self) -> ca.Function:
        """The Jacobian of `aligned`, in the state and then in the disturbances."""
        x, _, d, _ = self._arguments
        return ca.Function(
            "alignment", self._arguments, [ca.jacobian(self._aligned, ca.vertcat(x, d))]
        )

    @cached_property
    def slopes(self) -> ca.Function:
        """The Jacobian of `delayed`, in all four of its arguments."""
        slopes = ca.jacobian(self._rates, ca.vertcat(*self._arguments))
        return ca.Function("slopes", self._arguments, [slopes])

    def _outputs_of(self, symbols: ca.SX) -> list[int]:
        """Return the prompt outputs whose values depend directly on any of these symbols."""
        if not symbols.numel():
            return []
        return [index for index in self.prompt if ca.depends_on(self._aligned[index], symbols)]

    def _parameters(self, switches: dict[str, ca.SX], deviations: ca.SX) -> dict[str, ca.SX]:
        """Return each parameter's value, as the switches and its own deviation change it."""
        values = {name: ca.SX(value) for name, value in self._file.parameters.items()}
        values |= switched_parameters(self._file, switches)
        uncertainty = Uncertainty(self._file)
        for index, name in enumerate(uncertainty.names):
            values[name] = values[name] + deviations[index] * uncertainty.halves[index]
        return values

    def _source(self, name: str, delay: float) -> ca.SX:
        """Return an input or a disturbance as it was that long ago, beyond its own dead time."""
        spec, index = self._file.inputs.get(name), self._sources.index(name)
        if not (delay := delay + (spec.delay if spec else 0.0)):
            return self._present[index]
        return self._taps.setdefault(Tap(index, delay), ca.SX.sym(f"{name}~{delay:g}"))

    def _without_dead_time(self, name: str, expressions: list[ca.SX]) -> ca.Function:
        """Return a column of expressions as a function of (state, inputs, disturbances)."""
        column = ca.densify(self._undelayed(ca.vertcat(ca.SX(0, 1), *expressions)))
        return ca.Function(name, self._arguments[:3], [column])

    def _undelayed(self, expression: ca.SX) -> ca.SX:
        """Return the expression with each tap replaced by its source's present value."""
        if not self.taps:
            return expression
        sources = ca.vertcat(*(self._present[tap.source] for tap in self.taps))
        return ca.substitute(expression, self._arguments[-1], sources)


def build_equations(file: PlantFile) -> tuple[ca.Function, ca.Function]:
    """Return the functions for the rates, per second, and for the profit."""
    equations = Equations(file)
    return equations.rates, equations.profit


def _symbols(name: str, count: int) -> list[ca.SX]:
    return ca.vertsplit(ca.SX.sym(name, count))

"""What the equations do with a *worn* state, which is one that a service restores.

    dw/dt = (1 - s) · rate(x, u, d) · (1 + m / typical) + s · (restored - w) / τ

The switch s is one while the service is under way. The mismatch m scales the rate, where that of
any other state adds to it: an exchanger that fouls faster than its file says still does not foul
while it stands idle. `typical` is the rate of a plant just serviced, and gives m a rate's unit.
"""

import math
from collections.abc import Iterator, Mapping

import casadi as ca

from gateway.model.formulas import Formulas
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT, PlantFile

RESTORING_LAGS = 10.0
"""The time constants τ in a service's duration. They leave 0.005% of the wear."""


class Degradation:
    """The worn states of one plant file."""

    def __init__(self, file: PlantFile, formulas: Formulas) -> None:
        self._file = file
        self.restored = {
            state: value for spec in file.service.values() for state, value in spec.restores.items()
        }
        """By worn state, a value that a service sets it back to."""
        probed = [formulas.results(each, {}) for each in self._probes(formulas.initial)]
        self._rates = {name: self._rates_of(name, probed) for name in self.restored}
        self.typical = {name: next(iter(rates), 0.0) for name, rates in self._rates.items()}
        """By worn state, its rate per second just after a service. It is zero if none was found."""

    def only_moves(self, name: str, direction: float) -> bool:
        """Return whether a state that was just restored was only found to move that way."""
        return all(rate * direction > 0 for rate in self._rates[name])

    def rate(
        self, name: str, state: ca.SX, written: ca.SX, bias: ca.SX, switches: Mapping[str, ca.SX]
    ) -> ca.SX:
        """Return the whole rate of any state, from the one that is `written` in the file."""
        typical = self.typical.get(name)
        rate = written * (1 + bias / typical) if typical else written + bias
        for service, spec in self._file.service.items():
            if name in spec.restores:
                switch = switches[spec.title(service)]
                restoring = (spec.restores[name] - state) * RESTORING_LAGS / spec.duration
                rate = (1 - switch) * rate + switch * restoring
        return rate

    def _probes(self, initial: Mapping[str, float]) -> Iterator[dict[str, ca.SX]]:
        """Yield the initial point just after a service, and then others in case it is idle."""
        if not self.restored:
            return
        file = self._file
        middles = {name: (spec.min + spec.max) / 2 for name, spec in file.states.items()}
        middles = {name: value for name, value in middles.items() if math.isfinite(value)}
        highest = {name: float(spec.max) for name, spec in file.inputs.items()}
        lowest = {name: float(spec.min) for name, spec in file.inputs.items()}
        for changes in ({}, highest, lowest, middles | highest):
            values = {**initial, **changes, **self.restored, **file.parameters}
            yield {name: ca.SX(value) for name, value in values.items()}

    def _rates_of(self, name: str, probed: list[dict[str, ca.SX]]) -> list[float]:
        """Return a state's rates per second at those of the probes where it moves."""
        unit = SECONDS_PER_TIME_UNIT[self._file.time_unit]
        rates = (float(ca.evalf(results[f"states.{name}.rate"])) / unit for results in probed)
        return [rate for rate in rates if rate and math.isfinite(rate)]

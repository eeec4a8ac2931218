"""Identified responses as a plant file, and as a summary."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gateway.control.identification.estimate import Estimate, Interval
from gateway.control.identification.identify import Model
from gateway.control.identification.operating_point import OperatingPoint, operating_point
from gateway.control.identification.shapes import Response, Shape
from gateway.control.identification.switching import Evidence, InputKind
from gateway.control.identification.trial import Trial
from gateway.model import PlantFile
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT
from gateway.views.doubts import doubt_facts, doubt_warnings
from gateway.views.input_kinds import kind_notes

_LEAST_SHARE = 0.01
_DELAY_DIGITS = 3
"""The decimals of a period to which a dead time is given, so that next to none reads as zero."""
_CLEAN = 1e-4
"""The noise, as a share of an output's standard deviation, under which none is written. The file's
numbers have four digits, so the filter would take their rounding for a sensor's fault."""
_HORIZONS = 10, 100
_POOR_FIT = 0.25
"""Below this, the errors are nearly as large as the output's own movement."""
_UNIT_STEP_LAG = 0.01
"""The time constant, in periods, of the state that stands for a constant. A response acts on its
source's departure from `initial`, so no source can be a constant from the very start."""


@dataclass(frozen=True, eq=False)
class Identified:
    name: str
    trial: Trial
    models: dict[str, Model]
    inputs: list[str]
    units: Mapping[str, str]
    known: PlantFile | None = None
    """A site's plant file, from which the limits and the profit are taken."""
    kinds: Mapping[str, InputKind] = field(default_factory=dict)
    """Whether each input is switched. One that is left out is as the site's plant file says."""

    def summary(self) -> dict[str, Any]:
        outputs = {
            name: {
                "fit": model.fit,
                "fit_is_held_out": model.is_held_out,
                "noise": model.noise,
                "responses": {
                    source: self._facts(model.estimates[source])
                    if source in model.estimates
                    else None
                    for source in self.trial.sources
                },
                "not_settled": {
                    source: doubt_facts(model, source, self.trial.period) for source in model.doubts
                },
                "no_effect": {
                    source: {"gain_interval": list(interval)}
                    for source, interval in model.small_gains.items()
                },
            }
            for name, model in self.models.items()
        }
        inputs = {
            name: {"values": self._switched.get(name), "evidence": kind.evidence.value}
            for name, kind in self.kinds.items()
        }
        return {
            "outputs": outputs,
            "inputs": inputs,
            "period": self.trial.period,
            "warnings": list(self.warnings()),
            "notes": list(kind_notes(self.kinds)),
        }

    def warnings(self) -> Iterator[str]:
        yield from self.trial.warnings
        for name, model in self.models.items():
            if model.fed_back:
                yield (
                    f"{' and '.join(model.fed_back)} seems to answer to {name}. Under feedback, "
                    "its responses may be wrong. Prefer the data of a step test."
                )
            yield from doubt_warnings(name, model, self.trial)
            if model.estimates and model.fit < _POOR_FIT:
                yield (
                    f"The model of {name} has a fit of only {model.fit:.0%} on {_judged(model)}. "
                    "Compare it with the data in --plot before you use it."
                )

    def _facts(self, estimate: Estimate) -> dict[str, Any]:
        response, period = estimate.response, self.trial.period
        per = period if response.shape.integrates else 1.0
        delay = round(max(response.delay, 0.0), _DELAY_DIGITS) * period
        doubt = estimate.delay_margin * period
        return {
            "gain": response.gain / per,
            "delay": delay,
            "settling_time": None if response.shape.integrates else response.settling_time * period,
            "integrating": response.shape.integrates,
            "shape": response.shape.label,
            "gain_interval": [end / per for end in estimate.gain_interval],
            "delay_interval": [max(delay - doubt, 0.0), delay + doubt],
        }

    def plant_text(self) -> str:
        lines = [
            f"# Identified from {len(self.trial)} samples. Check each gain's sign.",
            *(
                []
                if self.known
                else ["# Before it controls anything, fill in each line marked TO DO."]
            ),
            f"name = {_toml(self.name)}",
            f'time_unit = "{self._time_unit}"',
        ]
        for part in (
            self._outputs(),
            self._constant(),
            self._sources(),
            self._gains(),
            self._rest(),
        ):
            lines += part
        return "\n".join(lines) + "\n"

    @cached_property
    def _names(self) -> dict[str, str]:
        """Return a name for each tag that a plant file can spell."""
        names: dict[str, str] = {}
        for tag in (*self.models, *self.trial.sources):
            plain = re.sub(r"\W+", "_", tag).strip("_") if re.search(r"\W", tag) else tag
            plain = plain if re.match(r"[^\W\d]", plain) else f"tag_{plain}"
            while plain in ("time", "profit", "s", *names.values()):
                plain += "_"
            names[tag] = plain
        return names

    @cached_property
    def _constant_name(self) -> str:
        name = "constant"
        while name in (*self._names.values(), *self._parameters_in_use):
            name += "_"
        return name

    @cached_property
    def _switched(self) -> dict[str, list[float]]:
        """The values of each switched input."""
        declared = {tag: self._given("inputs", tag).get("values") for tag in self.inputs}
        found = {tag: list(kind.values) for tag, kind in self.kinds.items() if kind.is_switched}
        return {tag: values for tag, values in (declared | found).items() if values}

    @cached_property
    def _point(self) -> OperatingPoint:
        return operating_point(self.trial, self.models, self._switched)

    @property
    def _period_in_time_units(self) -> float:
        return self.trial.period / SECONDS_PER_TIME_UNIT[self._time_unit]

    @cached_property
    def _time_unit(self) -> str:
        period = self.trial.period
        return (
            self.known.time_unit
            if self.known
            else "s"
            if period < 30
            else "min"
            if period < 1800
            else "h"
        )

    def _heading(self, table: str, tag: str, remark: str = "") -> Iterator[str]:
        name = self._names[tag]
        remarks = [f"the tag {_toml(tag)}"] * (name != tag) + [remark] * bool(remark)
        yield f"\n[{table}.{_key(name)}]" + f"   # {'; '.join(remarks)}" * bool(remarks)

    def _given(self, table: str, tag: str, apart_from: Iterable[str] = ()) -> dict[str, Any]:
        """What the site's plant file, or the export, says of it."""
        specs = getattr(self.known, table, {})
        given = specs[tag].model_dump(exclude_defaults=True) if tag in specs else {}
        given |= {"unit": unit} if (unit := self.units.get(tag)) else {}
        return {key: value for key, value in given.items() if key not in apart_from}

    def _outputs(self) -> Iterator[str]:
        for tag, model in self.models.items():
            yield from self._heading(
                "outputs", tag, f"explains {model.fit:.0%} of {_judged(model)}"
            )
            given = self._given("process_variables", tag, ("rate", "value", "response", "initial"))
            is_clean = (model.noise or 0.0) < _CLEAN * np.nanstd(self.trial.outputs[tag])
            found = {"noise": None if is_clean else float(f"{model.noise:.2g}")}
            found |= {} if "sample" in given else {"sample": self.trial.samples.get(tag)}
            yield from _pairs(
                {"initial": float(f"{self._point.levels[tag]:.6g}")}
                | given
                | {k: v for k, v in found.items() if v}
            )
            if not self.known:
                yield from ("# min =   # TO DO", "# max =   # TO DO")
            for source in self.trial.sources:
                key = f"response.{_key(self._names[source])}"
                if estimate := model.estimates.get(source):
                    text = self._transfer(tag, source, estimate.response)
                    remark = "   # the data do not settle its gain" * (source in model.doubts)
                    yield f'{key} = "{text}"{remark}'
                elif source in model.doubts:
                    yield f"# {key}: none was found, but the data do not rule one out"
            if drift := self._point.drifts[tag] / self._period_in_time_units:
                remark = "its rate with every other source at its initial value"
                yield f'response.{self._constant_name} = "{drift:.4g} / s"   # {remark}'

    def _constant(self) -> Iterator[str]:
        """Yield the source of the outputs' drifts, if any has one."""
        if any(self._point.drifts.values()):
            name = self._constant_name
            lag = _UNIT_STEP_LAG * self._period_in_time_units
            yield f"\n[states.{name}]   # no tag: it steps to 1 at the start, and stays there"
            yield from _pairs(
                {"rate": f"(1 - {name}) / {lag:.4g}", "initial": 0, "measured": False}
            )

    def _sources(self) -> Iterator[str]:
        for tag, values in self.trial.sources.items():
            table = "inputs" if tag in self.inputs else "disturbances"
            yield from self._heading(table, tag)
            given = self._given(table, tag, ("initial", "delay"))
            low, high = given.get("min", -math.inf), given.get("max", math.inf)
            mean = min(max(float(f"{values.mean():.6g}"), low), high)
            yield from _pairs({"initial": self._point.inputs.get(tag, mean)} | given)
            if table == "disturbances" or "min" in given:
                continue
            if tag in self._switched:
                is_assumed = self.kinds[tag].evidence is not Evidence.OPTION
                remark = "   # TO DO: check that it is switched, and has no others" * is_assumed
                yield f"values = {_toml(self._switched[tag])}{remark}"
                yield "# offline =   # TO DO: its value while it is out of service"
            else:
                for key, end in (
                    ("min", min(values.min(), mean)),
                    ("max", max(values.max(), mean)),
                ):
                    yield f"{key} = {float(f'{end:.6g}')!r}   # TO DO: as far as it went"

    def _gains(self) -> Iterator[str]:
        pairs = [
            (self._gain_name(tag, source), estimate)
            for tag, model in self.models.items()
            for source, estimate in model.estimates.items()
            if estimate.response.gain and not estimate.response.shape.integrates
        ]
        yield "\n[parameters]"
        yield from (f"{_key(name)} = {each.response.gain:.4g}" for name, each in pairs)
        yield from _pairs(self._parameters_in_use)
        yield "\n[uncertainty]   # of the fit alone: widen it for what fouls, wears or varies"
        for name, estimate in pairs:
            gain = estimate.response.gain
            least = _LEAST_SHARE * abs(gain)
            low, high = estimate.gain_limits.hull(Interval(gain - least, gain + least))
            yield f"{_key(name)} = [{low:.4g}, {high:.4g}]"

    @cached_property
    def _keeps_profit(self) -> bool:
        """Say whether the known profit formula uses only identified names and parameters."""
        known = self.known
        names = (
            re.findall(r"(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()", known.economics.profit)
            if known
            else []
        )
        return bool(known and names and set(names) <= {*self._names, *known.parameters})

    @property
    def _parameters_in_use(self) -> dict[str, float]:
        if not (self.known and self._keeps_profit):
            return {}
        words = re.findall(r"\w+", self.known.economics.profit)
        return {name: value for name, value in self.known.parameters.items() if name in words}

    def _rest(self) -> Iterator[str]:
        yield "\n[economics]"
        if self.known and self._keeps_profit:
            yield from _pairs(self.known.economics.model_dump(exclude_defaults=True))
        else:
            yield 'profit = "0"   # TO DO: what to maximize, as a formula of the names above'
        slowest = max(
            (e.response.settling_time for m in self.models.values() for e in m.estimates.values()),
            default=0.0,
        )
        control = (
            self.known.control.model_dump(
                include={"ready_margin", "hand_over_period", "overrun", "calm"},
                exclude_defaults=True,
            )
            if self.known
            else {}
        )
        yield "\n[control]"
        yield from _pairs(
            {"period": self.trial.period, "horizon": int(np.clip(slowest, *_HORIZONS))} | control
        )

    def _gain_name(self, output: str, source: str) -> str:
        name = f"{self._names[output]}_by_{self._names[source]}"
        return f"{name}_gain" if name in self._names.values() else name

    def _transfer(self, output: str, source: str, response: Response) -> str:
        unit = self._period_in_time_units
        shape, gain, lag = response.shape, response.gain, response.lag * unit
        # An analyser's own delay is in the data, and is not the process's.
        own = self._given("process_variables", output).get("delay", 0.0) / self.trial.period
        delay = max(response.delay - own, 0.0)
        top = f"{gain / unit:.4g}" if shape.integrates else self._gain_name(output, source)
        if len(response.coefficients) > 1:
            lead = (
                response.coefficients[1] + gain * response.lag
                if shape.integrates
                else response.coefficients[1] * lag
            )
            sign = "-" if lead < 0 else "+"
            top = f"({top} {sign} {abs(lead):.4g}*s)" if gain else f"{lead:.4g}*s"
        top += f" * exp(-{delay * unit:.4g}*s)" if delay > 0.02 else ""
        return f"{top} / {_denominator(shape, lag, response.damping)}"


def _denominator(shape: Shape, lag: float, damping: float) -> str:
    if not shape.is_second_order:
        first = f"({lag:.4g}*s + 1)"
        return {Shape.LAG: first, Shape.RAMP: "s"}.get(shape, f"(s * {first})")
    if damping < 1:
        return f"({lag**2:.4g}*s^2 + {2 * damping * lag:.4g}*s + 1)"
    factor = damping + math.sqrt(damping**2 - 1)
    return f"(({lag * factor:.4g}*s + 1) * ({lag / factor:.4g}*s + 1))"


def _judged(model: Model) -> str:
    """Return the words for the data on which a model's fit was measured."""
    return "data that the fit did not see" if model.is_held_out else "the data that were fitted"


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {_toml(value)}" for key, value in table.items())


def _key(name: str) -> str:
    return name if name.isascii() else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)

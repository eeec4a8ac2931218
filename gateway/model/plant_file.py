"""The tables and keys of a plant file."""

import contextlib
import itertools
import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from gateway.base.tomlfile import AnyCase, NotBoolean, Number, Positive, Table, fold_key
from gateway.model.formula import NAME
from gateway.model.past import DAY
from gateway.model.pattern import WEEK, Pattern

SECONDS_PER_TIME_UNIT = {"s": 1.0, "min": 60.0, "h": 3600.0}
MAX_HORIZON = 1000
_USUAL_HORIZON = 60


def _check_name(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise ValueError("a name has letters, digits and _ only, and does not start with a digit.")
    return name


def _number_as_formula(value: object) -> object:
    return repr(value) if type(value) in (int, float) else value


def _hold_as_none(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.strip().lower() == "hold":
        return None
    try:
        return float(value)
    except ValueError:
        raise ValueError(f'should be a number or "hold", not {value!r}.') from None


def _as_range(value: object) -> object:
    """Accept a range as a share such as `5%`, in one spelling, or as two numbers in order."""
    if isinstance(value, str):
        share = re.fullmatch(r"\s*(?:±|\+/?-)?\s*(\d+(?:[.,]\d*)?|\.\d+)\s*%\s*", value)
        if share and float(number := share[1].replace(",", ".")):
            return f"{number}%"
    ends = value if isinstance(value, list | tuple) else ()
    if len(ends) == 2 and all(type(end) in (int, float) and math.isfinite(end) for end in ends):
        if ends[0] < ends[1]:
            return ends
        raise ValueError(f"{ends[0]:g} must be below {ends[1]:g}. Give [low, high].")
    raise ValueError(f'should be a share above zero such as "5%", or [low, high], not {value!r}.')


Range = Annotated[str | tuple[float, float], BeforeValidator(_as_range)]
Name = Annotated[str, AfterValidator(_check_name)]
FormulaText = Annotated[
    str, BeforeValidator(_number_as_formula, json_schema_input_type=str | float)
]
Rest = Annotated[
    Number | None, BeforeValidator(_hold_as_none, json_schema_input_type=float | Literal["hold"])
]
Limit = Annotated[float, NotBoolean]
Count = Annotated[int, NotBoolean, Field(ge=1, le=MAX_HORIZON)]


class Followed(float):
    """A limit that is the disturbance with this `name`.

    As a number it is what is fixed of the limit: nothing, which is infinity, for a state or an
    output; and the end of its usual range for an input.
    """

    name: str

    def __new__(cls, value: float, name: str) -> Self:
        limit = super().__new__(cls, value)
        limit.name = name
        return limit

    def __reduce__(self) -> tuple[type[Self], tuple[float, str]]:
        return type(self), (float(self), self.name)


def _or_followed(unlimited: float) -> WrapValidator:
    """Return the validator that lets a limit be a name. As a number, that is `unlimited`."""

    def validate(value: object, as_number: ValidatorFunctionWrapHandler) -> object:
        if isinstance(value, Followed):
            return value
        if not isinstance(value, str):
            return as_number(value)
        with contextlib.suppress(ValueError):
            float(value)
            return as_number(value)
        if not re.fullmatch(NAME, value.strip()):
            raise ValueError(
                f"should be a number or the name of a disturbance, not {value!r}. "
                "For a formula, put the limit on an output."
            )
        return Followed(unlimited, value.strip())

    return WrapValidator(validate, json_schema_input_type=float | str)


_AS_WRITTEN = PlainSerializer(lambda limit: limit.name if isinstance(limit, Followed) else limit)
_LOWER = _or_followed(-math.inf)
_UPPER = _or_followed(math.inf)


def _check_duration(seconds: float) -> float:
    if seconds < 0:
        raise ValueError(
            f"{seconds:g} is negative, and no effect comes early. Give 0 or more seconds."
        )
    return seconds


Seconds = Annotated[Number, AfterValidator(_check_duration)]


def _check_order(low: float, high: float) -> None:
    if low > high:
        raise ValueError(f"min ({low:g}) is above max ({high:g}). Swap or correct them.")
    if not low < high:
        raise ValueError(f"min ({low:g}) must be below max ({high:g}). Widen the range.")


class Measured(Table):
    """What may be believed of a sensor."""

    plausible: tuple[Limit, Limit] | None = None
    max_jump: Positive | None = None

    def _check_plausible(self, initial: float) -> None:
        low, high = self.plausible or (-math.inf, math.inf)
        if not (low <= initial <= high and low < high):
            raise ValueError(
                f"plausible ({low:g} to {high:g}) must be [low, high], around initial "
                f"({initial:g}). Give the range of all that the sensor can truly read."
            )


class ProcessVariable(Measured):
    """What a state and an output have in common."""

    min: Annotated[Limit, _LOWER, _AS_WRITTEN] = -math.inf
    max: Annotated[Limit, _UPPER, _AS_WRITTEN] = math.inf
    priority: Annotated[int, NotBoolean, Field(ge=1, le=99)] = 1
    """When limits conflict, 1 gives way last."""
    unit: str = ""
    measured: bool = True
    noise: Positive | None = None
    """The standard deviation of the measurement."""
    resolution: Positive | None = None


class State(ProcessVariable):
    rate: FormulaText
    initial: Number

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_plausible(self.initial)
        _check_order(self.min, self.max)
        return self


class Output(ProcessVariable):
    value: FormulaText | None = None
    initial: Number | None = None
    response: dict[str, FormulaText] = Field(default_factory=dict)
    """By its source, a transfer function in s."""
    sample: Positive | None = None
    """For an analyser: the seconds from one result to the next."""
    delay: Seconds = 0.0
    """How old a result is when it comes."""

    @property
    def is_analysed(self) -> bool:
        return self.measured and bool(self.sample or self.delay)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.value is not None and (self.response or self.initial is not None):
            raise ValueError("value says it all. Remove it, or else initial and the responses.")
        if self.value is None and self.initial is None:
            raise ValueError(
                "give value, a formula; or initial, with response.SOURCE for each source."
            )
        if self.initial is not None:
            self._check_plausible(self.initial)
        _check_order(self.min, self.max)
        return self


class Unknown(Table):
    residual: FormulaText
    """It is held at zero."""
    initial: Number


class Curve(Table):
    x: Annotated[list[Number], Field(min_length=2, max_length=1000)]
    y: list[Number]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.x) != len(self.y):
            raise ValueError(
                f"x has {len(self.x)} values and y has {len(self.y)}. Give a y for each x."
            )
        for before, after in itertools.pairwise(self.x):
            if not before < after:
                raise ValueError(
                    f"x is out of order: {after:g} follows {before:g}. "
                    "Sort the points by x, with each x once."
                )
        return self


class Average(Table):
    value: Number
    window: Positive


def _range_may_be_left_out(schema: dict[str, Any]) -> None:
    schema["required"] = ["initial"]
    schema["anyOf"] = [{"required": ["min", "max"]}, {"required": ["values"]}]


class Input(Table):
    model_config = ConfigDict(json_schema_extra=_range_may_be_left_out)

    min: Annotated[Number, _LOWER, _AS_WRITTEN]
    max: Annotated[Number, _UPPER, _AS_WRITTEN]
    initial: Number
    unit: str = ""
    max_rate: Positive | None = None
    offline: Rest = None
    """Where the actuator rests while out of service; None if it holds its position."""
    average: Average | None = None
    move_penalty: Annotated[Number, Field(ge=0)] = 0.0
    backup: bool = False
    """Whether it stays at `initial` until a prognosis calls on it."""
    delay: Seconds = 0.0
    values: list[Number] = Field(default_factory=list)
    """The only ones that it can take."""
    min_on: Seconds = 0.0
    min_off: Seconds = 0.0
    start_cost: Annotated[Number, Field(ge=0)] = 0.0
    max_starts: Annotated[int, NotBoolean, Field(ge=1)] | None = None
    """In any 24 hours."""

    @property
    def off(self) -> float:
        """Return the one of the input's `values` at which it is not running."""
        return 0.0 if 0 in self.values else self.min

    @model_validator(mode="before")
    @classmethod
    def _range_from_values(cls, data: Any) -> Any:
        keys = {fold_key(key): each for key, each in data.items()} if isinstance(data, dict) else {}
        if not (values := keys.get("values")):
            return data
        is_list = isinstance(values, list) and all(type(each) in (int, float) for each in values)
        if not (is_list and len(set(values)) > 1):
            raise ValueError(f"values should be two or more numbers, like [0, 1], not {values!r}.")
        ends = {"min": min(values), "max": max(values)}
        given = {key: keys[key] for key in ends if key in keys and not isinstance(keys[key], str)}
        if any(value != ends[key] for key, value in given.items()):
            raise ValueError("values takes the place of min and max. Remove those.")
        return data | {key: end for key, end in ends.items() if key not in keys}

    def _check_steps(self) -> None:
        for key in ("min_on", "min_off", "start_cost", "max_starts"):
            if getattr(self, key) and not self.values:
                raise ValueError(
                    f"{key} is for an input that is switched. Give values, like [0, 1]."
                )
        for key, value in {"initial": self.initial, "offline": self.offline}.items():
            if self.values and value is not None and value not in self.values:
                raise ValueError(f"{key} ({value:g}) is not among its values. Choose one of them.")
        if self.values and self.max_rate:
            raise ValueError("an input with values moves in steps. Remove max_rate.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_steps()
        _check_order(self.min, self.max)
        average = self.average.value if self.average else None
        values = {"initial": self.initial, "offline": self.offline, "average.value": average}
        for key, value in values.items():
            if value is not None and not self.min <= value <= self.max:
                raise ValueError(
                    f"{key} ({value:g}) is outside min and max. "
                    f"Choose a value from {self.min:g} to {self.max:g}."
                )
        return self


_PATTERN_LENGTHS = {"daily": DAY, "weekly": WEEK}


class Disturbance(Measured):
    """What acts on the plant or its profit, and cannot be moved."""

    initial: Number = math.nan
    """With a pattern it may be left out, and is then the pattern's mean."""
    unit: str = ""
    measured: bool = True
    """Whether it has a tag. If not, its forecast, its pattern or `initial` is its value."""
    daily: dict[str, Number] | None = None
    """By the local time at which it begins, such as "07:00", each of a day's values."""
    weekly: dict[str, Number] | None = None
    """The same for a week, with keys such as "Mon 07:00"."""

    @property
    def pattern(self) -> Pattern | None:
        """Its daily or weekly pattern, on a simulation's clock."""
        for key, length in _PATTERN_LENGTHS.items():
            if entries := getattr(self, key):
                return Pattern.of(entries, length)
        return None

    @property
    def usual_values(self) -> list[float]:
        """The values that the file gives it. If that is only one, its plausible range too."""
        values = [self.initial, *(self.daily or self.weekly or {}).values()]
        if len(set(values)) == 1:
            values += filter(math.isfinite, self.plausible or ())
        return values

    @field_validator("daily", "weekly")
    @classmethod
    def _check_pattern(cls, entries: dict[str, float] | None, info: ValidationInfo) -> object:
        if entries == {}:
            raise ValueError("is empty. Give each time at which a value begins, or remove it.")
        if entries:
            Pattern.of(entries, _PATTERN_LENGTHS[str(info.field_name)])
        return entries

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.daily and self.weekly:
            raise ValueError('has both daily and weekly. Keep one: "Mon-Sun 07:00" is every day.')
        pattern = self.pattern
        low, high = self.plausible or (-math.inf, math.inf)
        for value in pattern.values if pattern else ():
            if not low <= value <= high:
                raise ValueError(
                    f"its pattern has {value:g}, which is outside plausible ({low:g} to {high:g}). "
                    "Correct one of them."
                )
        if math.isnan(self.initial):
            if pattern is None:
                context = {"key": "initial"}
                raise PydanticCustomError("unknown_key", "is missing. Add it.", context)
            object.__setattr__(self, "initial", pattern.mean)
        self._check_plausible(self.initial)
        return self


class Equipment(Table):
    takes: list[str] = Field(default_factory=list)
    """The inputs, and the states whose sensors, go out with it."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Their values while it is out."""
    aliases: list[Annotated[str, Field(pattern=r"\S")]] = Field(default_factory=list)
    """Its names in other systems."""


class Interval(Table):
    """The most use between two services. A service is due at whichever comes first."""

    run_hours: Positive | None = None
    starts: Positive | None = None
    travel: Positive | None = None
    """In whole ranges."""
    days: Annotated[Positive, Field(le=36_500)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_no_measure(cls, data: Any) -> Any:
        if not (data and isinstance(data, dict | cls)):
            raise ValueError(
                f"should say what is counted, like {{ run_hours = 2000 }}, not {data!r}. "
                "Give any of run_hours, starts, travel and days."
            )
        return data


class ServiceSpec(Table):
    """Maintenance that falls due by use, by the calendar or by wear."""

    on: str
    """The input or the equipment that it takes out."""
    duration: Annotated[Positive, Field(ge=1, le=366 * DAY)]
    every: Interval | None = None
    restores: dict[str, Number] = Field(default_factory=dict)
    """By state, the value that it sets that back to."""
    cost: Annotated[Number, Field(ge=0)] = 0.0
    notice: Positive | None = None
    """The seconds before it is due at which people are told."""

    def title(self, name: str) -> str:
        """Return what the windows of the service with this name go by."""
        return f"{self.on} for {name}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.every or self.restores):
            raise ValueError("nothing makes it due. Give every, restores or both.")
        return self


class PeakSpec(Table):
    """A charge on the highest mean of a formula over one period."""

    value: FormulaText
    price: Annotated[Number, Field(ge=0)]
    """The money for each unit of that mean."""
    every: Annotated[Literal["day", "month"], AnyCase]


class Economics(Table):
    profit: FormulaText
    unit: str = ""
    """Of money. The profit is then in this per `time_unit`."""
    peak: PeakSpec | None = None


class Control(Table):
    period: Annotated[Positive, Field(ge=1e-3)]
    horizon: Count
    terminal_cost: bool = True
    solver: Annotated[Literal["sqp", "ipopt"], AnyCase] = "sqp"
    ready_margin: Positive | None = None
    hand_over_period: Positive | None = None
    repair_time: Positive = 3600.0
    overrun: Annotated[Number, Field(ge=0, le=10)] = 0.25
    """The share of its length by which a window may run late and still be safe."""
    method: Annotated[Literal["central", "sequential", "sensitivity", "two_layer"], AnyCase] = (
        "central"
    )
    mode_2_after: Annotated[Number, Field(ge=0)] | None = None
    calm: Annotated[Number, Field(ge=0, le=100)] | None = None
    """More gives smoother moves for less profit. By default 1 if a sensor has noise, or else 0."""
    rest_margin: Annotated[Number, Field(ge=0, le=0.35)] | None = None
    """The share of each range that is kept in hand while an actuator holds its position."""


class Sequential(Table):
    strategy: Annotated[Literal[1, 2], NotBoolean] = 1


class Sensitivity(Table):
    moves: Count | None = None
    """The inputs stand still after this many periods of the horizon."""
    iterations: Count = 50


class Prognosis(Table):
    apply: Annotated[Literal["auto", "operator"], AnyCase] = "auto"
    steps: Count = 20
    tolerance: Annotated[Positive, Field(le=1)] = 0.05


class UpperLayer(Table):
    period: Positive | None = None
    horizon: Count = 60
    replan: Positive | None = None


class Estimation(Table):
    method: Annotated[Literal["ekf", "mhe"], AnyCase] = "ekf"
    horizon: Annotated[int, NotBoolean, Field(ge=1, le=100)] = 5
    mismatch: bool = True


class Tracking(Table):
    setpoints: Annotated[dict[str, Number], Field(min_length=1)]
    weights: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)


class GivenRegion(Table):
    center: dict[str, Number]
    weights: dict[str, Positive]
    level: Positive


def _within(spec: dict[str, Any]) -> float:
    ends = [
        e for key, e in spec.items() if fold_key(key) in ("min", "max") and type(e) in (int, float)
    ]
    return sum(ends) / len(ends) if ends and math.isfinite(sum(ends)) else 0.0


class PlantFile(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    time_unit: Annotated[Literal["s", "min", "h"], AnyCase] = "s"
    parameters: dict[Name, Number] = Field(default_factory=dict)
    expressions: dict[Name, FormulaText] = Field(default_factory=dict)
    states: dict[Name, State] = Field(default_factory=dict)
    inputs: Annotated[dict[Name, Input], Field(min_length=1)]
    disturbances: dict[Name, Disturbance] = Field(default_factory=dict)
    economics: Economics
    control: Control
    region: GivenRegion | None = None
    tracking: Tracking | None = None
    estimation: Estimation = Estimation()
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    sequential: Sequential = Sequential()
    sensitivity: Sensitivity = Sensitivity()
    prognosis: Prognosis = Prognosis()
    two_layer: UpperLayer = UpperLayer()
    equipment: dict[Name, Equipment] = Field(default_factory=dict)
    uncertainty: dict[Name, Range] = Field(default_factory=dict)
    outputs: dict[Name, Output] = Field(default_factory=dict)
    unknowns: dict[Name, Unknown] = Field(default_factory=dict)
    tables: dict[Name, Curve] = Field(default_factory=dict)
    service: dict[Annotated[str, Field(min_length=1, max_length=100)], ServiceSpec] = Field(
        default_factory=dict
    )
    rules: dict[Annotated[str, Field(min_length=1, max_length=100)], str] = Field(
        default_factory=dict
    )
    """By its name, a linear inequality in inputs and disturbances that no move ever breaks."""

    @model_validator(mode="before")
    @classmethod
    def _names_alone(cls, data: Any) -> Any:
        """A step test needs no more than names, limits and a period."""
        tables = (
            {fold_key(key): each for key, each in data.items()} if isinstance(data, dict) else {}
        )
        outputs, control = tables.get("outputs"), tables.get("control")
        if tables.get("states") or not (isinstance(outputs, dict) and isinstance(control, dict)):
            return data
        keys = [
            set(map(fold_key, each)) if isinstance(each, dict) else None
            for each in outputs.values()
        ]
        if not all(each is not None and each.isdisjoint({"value", "response"}) for each in keys):
            return data
        filled = {
            name: spec if "initial" in map(fold_key, spec) else spec | {"initial": _within(spec)}
            for name, spec in outputs.items()
        }
        horizon = {} if "horizon" in map(fold_key, control) else {"horizon": _USUAL_HORIZON}
        return (
            {"economics": {"profit": "0"}}
            | tables
            | {"outputs": filled, "control": control | horizon}
        )

    @property
    def has_model(self) -> bool:
        return bool(self.states) or any(s.response or s.value for s in self.outputs.values())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.states or self.outputs):
            raise ValueError("states: is missing. Add at least one of [states.X] or [outputs.Y].")
        return self

    @property
    def process_variables(self) -> dict[str, State | Output]:
        return self.states | self.outputs

    @property
    def switches(self) -> list[str]:
        """The equipment that changes parameters, and the services that restore states."""
        equipment = [name for name, spec in self.equipment.items() if spec.parameters]
        services = [spec.title(name) for name, spec in self.service.items() if spec.restores]
        return equipment + services

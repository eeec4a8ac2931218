"""The tables and keys of a plant file."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.base.tomlfile import AnyCase, NotBoolean, Number, Positive, Table
from gateway.model.formula import NAME

SECONDS_PER_TIME_UNIT = {"s": 1.0, "min": 60.0, "h": 3600.0}
MAX_HORIZON = 1000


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
    """One spelling of a share, or two numbers in order."""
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


class State(Measured):
    rate: FormulaText
    initial: Number
    min: Limit = -math.inf
    max: Limit = math.inf
    unit: str = ""
    measured: bool = True
    noise: Positive | None = None
    """The standard deviation of the measurement."""
    resolution: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_plausible(self.initial)
        _check_order(self.min, self.max)
        return self


class Average(Table):
    value: Number
    window: Positive


class Input(Table):
    min: Number
    max: Number
    initial: Number
    unit: str = ""
    max_rate: Positive | None = None
    offline: Rest = None
    """Where the actuator rests while out of service; None if it holds its position."""
    average: Average | None = None
    move_penalty: Annotated[Number, Field(ge=0)] = 0.0
    backup: bool = False
    """Whether it stays at `initial` until a prognosis calls on it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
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


class Disturbance(Measured):
    initial: Number
    unit: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_plausible(self.initial)
        return self


class Equipment(Table):
    takes: list[str] = Field(default_factory=list)
    """The inputs, and the states whose sensors, go out with it."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Their values while it is out."""
    aliases: list[Annotated[str, Field(pattern=r"\S")]] = Field(default_factory=list)
    """Its names in other systems."""


class Economics(Table):
    profit: FormulaText
    unit: str = ""
    """Of money. The profit is then in this per `time_unit`."""


class Control(Table):
    period: Annotated[Positive, Field(ge=1e-3)]
    horizon: Count
    terminal_cost: bool = True
    solver: Annotated[Literal["sqp", "ipopt"], AnyCase] = "sqp"
    ready_margin: Positive | None = None
    repair_time: Positive = 3600.0
    overrun: Annotated[Number, Field(ge=0, le=10)] = 0.25
    """The share of its length by which a window may run late and still be safe."""
    method: Annotated[Literal["central", "sequential", "sensitivity", "two_layer"], AnyCase] = (
        "central"
    )
    mode_2_after: Annotated[Number, Field(ge=0)] | None = None
    calm: Annotated[Number, Field(ge=0, le=100)] | None = None
    """More gives smoother moves for less profit. By default 1 if a sensor has noise, or else 0."""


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


class PlantFile(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    time_unit: Annotated[Literal["s", "min", "h"], AnyCase] = "s"
    parameters: dict[Name, Number] = Field(default_factory=dict)
    expressions: dict[Name, FormulaText] = Field(default_factory=dict)
    states: Annotated[dict[Name, State], Field(min_length=1)]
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

    @property
    def switches(self) -> list[str]:
        """The equipment that changes parameters."""
        return [name for name, spec in self.equipment.items() if spec.parameters]

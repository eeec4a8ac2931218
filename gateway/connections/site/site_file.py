"""The tables and keys of a site file."""

import contextlib
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from gateway.base.cron import Cron
from gateway.base.errors import BadInputError
from gateway.base.tomlfile import AnyCase, Positive, Table, fold_key
from gateway.base.zones import find_zone
from gateway.connections.site.signal import Beat, Count, Node
from gateway.connections.site.tag import Tag, TakenAs
from gateway.model.shifts import Shifts

DEFAULT_ENDPOINT = "opc.tcp://127.0.0.1:4840"
_MODBUS_ENDPOINT = "tcp://127.0.0.1:502"
_ONE_OR_SEVERAL = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})


def check_endpoint(url: str) -> str:
    """The URL with its scheme in lower case and its port filled in."""
    if "@" in url:
        raise ValueError("must not hold a login. Use username and password_env.")
    return _complete(url, "an OPC UA", DEFAULT_ENDPOINT)


def check_modbus_endpoint(url: str) -> str:
    """Return a Modbus URL with its scheme in lower case and its port filled in."""
    if "@" in url:
        raise ValueError("must not hold a login. Modbus has none, so remove it.")
    return _complete(url.strip().rstrip("/"), "a Modbus", _MODBUS_ENDPOINT)


def _complete(url: str, protocol: str, example: str) -> str:
    """Return a URL that has the example's scheme, with the example's port if it has none."""
    usual = urlsplit(example)
    with contextlib.suppress(ValueError):
        parts = urlsplit(url.strip())
        if parts.scheme == usual.scheme and parts.hostname:
            with_port = f"{parts.netloc.rstrip(':')}:{usual.port}"
            return parts._replace(netloc=with_port if parts.port is None else parts.netloc).geturl()
    raise ValueError(f"'{url}' is not {protocol} endpoint. Write it like {example}.")


def _zone(name: object) -> ZoneInfo:
    try:
        return find_zone(str(name))
    except BadInputError as error:
        raise ValueError(str(error)) from None


def _urls(value: object) -> tuple[str, ...]:
    """An error must not quote them, as they hold secrets."""
    urls = [value] if isinstance(value, str) else value
    if not (isinstance(urls, list | tuple) and all(isinstance(url, str) for url in urls)):
        raise ValueError('should be a list of URLs, like ["json://127.0.0.1:9000/hook"].')
    return tuple(url.strip() for url in urls)


def _check_cron(text: str) -> str:
    Cron(text)
    return text


def _as_list(value: object) -> object:
    """Take `[task]` for one `[[task]]`, since that is an easy slip."""
    return [value] if isinstance(value, dict) else value


def _shifts(value: object) -> tuple[str, ...]:
    texts = [value] if isinstance(value, str) else value
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        raise ValueError('should be a shift like "Mon-Fri 07:00-16:00", or a list of them.')
    if texts:
        Shifts.of(texts)
    return tuple(texts)


class Server(Table):
    """What the table of either protocol has. Its `endpoint` may list a redundant pair."""

    endpoint: Annotated[str, _ONE_OR_SEVERAL]
    """The first that is listed."""
    partners: SkipJsonSchema[tuple[str, ...]] = ()
    """The others that are listed."""
    heartbeat: Beat | None = None
    timeout: Positive = 4.0

    @staticmethod
    def check_url(url: str) -> str:
        """Return an endpoint in full, or raise `ValueError` if it is not of the protocol."""
        raise NotImplementedError

    @model_validator(mode="before")
    @classmethod
    def _split_endpoints(cls, data: Any) -> Any:
        for key, urls in data.items() if isinstance(data, dict) else ():
            if fold_key(key) == "endpoint" and isinstance(urls, list):
                return data | {"partners": [str(url) for url in urls[1:]]}
        return data

    @field_validator("endpoint", mode="before")
    @classmethod
    def _first_endpoint(cls, given: object) -> str:
        urls = [cls.check_url(str(url)) for url in (given if isinstance(given, list) else [given])]
        if not urls or len(set(urls)) < len(urls):
            raise ValueError("should list each server of the pair once.")
        return urls[0]

    @field_validator("partners")
    @classmethod
    def _other_endpoints(cls, urls: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        # A mistake in any of them has been told under the user's own key.
        return tuple(map(cls.check_url, urls)) if "endpoint" in info.data else ()


class Modbus(Server):
    check_url = staticmethod(check_modbus_endpoint)
    unit: Annotated[Count, Field(le=255)] = 1
    word_order: Annotated[Literal["big", "little"], AnyCase] = "big"
    """Whether the first register of a wider value is its high word, or its low one."""


class OpcUa(Server):
    check_url = staticmethod(check_endpoint)
    endpoint: Annotated[str, _ONE_OR_SEVERAL] = DEFAULT_ENDPOINT
    security: Annotated[Literal["none", "sign", "sign_and_encrypt"], AnyCase] = "sign_and_encrypt"
    clock: Node | None = None
    pki: str = "pki"
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    user_certificate: str | None = None
    user_key: str | None = None
    overridden: TakenAs = "bad"
    limited: TakenAs = "bad"
    server_state: Annotated[Literal["running", "test", "any"], AnyCase] = "running"
    min_service_level: Annotated[Count, Field(le=255)] = 200

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in map(str.lower, data):
            raise ValueError("a password does not belong here. Use password_env or password_file.")
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.username and bool(self.password_env) == bool(self.password_file):
            raise ValueError("username needs one of password_env and password_file.")
        if bool(self.user_certificate) != bool(self.user_key):
            raise ValueError("user_certificate and user_key go together. Give both.")
        if self.username and self.user_certificate:
            raise ValueError("give username or user_certificate, not both.")
        return self


class Policy(Table):
    bridge_cycles: Count = 5
    resume: Annotated[Literal["auto", "manual"], AnyCase] = "auto"
    resume_cycles: Annotated[Count, Field(ge=1)] = 3
    follow_tolerance: Annotated[Positive, Field(le=1)] = 0.05
    follow_cycles: Annotated[Count, Field(ge=1)] = 5
    start_time: Positive = 15.0
    """The seconds that a machine gets to show that it runs, while another waits to be stopped."""
    solve_deadline: Positive | None = None
    lease: Annotated[Positive, Field(ge=1)] = 10.0
    hand_back: Annotated[Literal["clock", "confirm"], AnyCase] = "clock"
    sql_hand_back: bool = True
    """Whether a window that is closed by SQL ends its isolation."""
    ready_margin: Positive | None = None
    """In place of the plant file's."""
    chase: Positive = 1800.0
    """The seconds after which an overdue window raises its alarm anew."""


class Console(Table):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Annotated[Count, Field(le=65535)] | None = None
    users: str | None = None
    certificate: str | None = None
    key: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.certificate) != bool(self.key):
            raise ValueError("certificate and key go together. Give both.")
        return self


class StatusServer(Table):
    endpoint: Annotated[str, AfterValidator(check_endpoint)]
    pki: str | None = None


class Cluster(Table):
    address: str
    workers: dict[str, str] = Field(default_factory=dict)


class Retention(Table):
    keep_days: Annotated[Positive, Field(le=36500)] | None = None


class Notify(Table):
    urls: Annotated[tuple[str, ...], PlainValidator(_urls, json_schema_input_type=list[str])] = (
        Field(default=(), repr=False)
    )
    urls_env: str | None = None
    priority: Annotated[Literal["high", "medium", "low"], AnyCase] = "medium"

    @model_validator(mode="before")
    @classmethod
    def _refuse_text(cls, data: Any) -> Any:
        if not isinstance(data, dict | cls):
            raise ValueError('should be a table. Write [notify], and under it urls = ["…"].')
        return data


class Crews(Table):
    """Who does the plant's maintenance, and when."""

    pool: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Plants in one database that name the same pool share its crews."""
    size: Annotated[Count, Field(ge=1, le=10_000)] | None = None
    """How many jobs can be worked on at once. By default, one."""
    hours: Annotated[tuple[str, ...], PlainValidator(_shifts), _ONE_OR_SEVERAL] = ()
    """The shifts, in the site's zone. With none, the crews work at any time."""

    def shifts(self, zone: ZoneInfo) -> Shifts | None:
        """Return the working hours, or None if there is no limit to them."""
        return Shifts.of(self.hours, zone) if self.hours else None


class Task(Table):
    """Something that the gateway in charge does at set times."""

    cron: Annotated[str, AfterValidator(_check_cron)]
    """A crontab's five fields, in the site's zone."""
    do: Annotated[Literal["import", "plan", "report"], AnyCase]
    file: str | None = None
    """What to import."""
    folder: str | None = None
    """Where to put reports."""
    options: tuple[str, ...] = ()
    """More arguments for its command, such as "--skip-unknown" or "--book"."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, owner in (("file", "import"), ("folder", "report")):
            if self.do == owner and not getattr(self, key):
                raise ValueError(f'do = "{owner}" needs a {key}. Add {key} = "…".')
            if self.do != owner and getattr(self, key) is not None:
                raise ValueError(f'{key} is only for do = "{owner}". Remove it.')
        return self


class SiteFile(Table):
    plant: str
    database: str | None = None
    timezone: Annotated[ZoneInfo, PlainValidator(_zone, json_schema_input_type=str)] = ZoneInfo(
        "UTC"
    )
    state_folder: str | None = None
    forecast: str | None = None
    opcua: OpcUa = OpcUa()
    modbus: Modbus | None = None
    policy: Policy = Policy()
    console: Console = Console()
    status_server: StatusServer | None = None
    cluster: Cluster | None = None
    history: Retention = Retention()
    notify: Notify = Notify()
    crew: Crews = Crews()
    task: Annotated[tuple[Task, ...], BeforeValidator(_as_list)] = ()
    tags: dict[str, Tag] | None = None

    @property
    def protocol(self) -> Literal["opcua", "modbus"]:
        """The name of the table that says where the plant is."""
        return "modbus" if self.modbus else "opcua"

    @property
    def server(self) -> Server:
        """The table that says where the plant is."""
        return self.modbus or self.opcua

    @model_validator(mode="before")
    @classmethod
    def _refuse_two_protocols(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("modbus") is not None and "opcua" in data:
            raise ValueError("[modbus] takes the place of [opcua]. Remove one of them.")
        return data

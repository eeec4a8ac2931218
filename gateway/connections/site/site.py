"""A site file, checked against its plant."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

from gateway.base.bundled import SITE_SUFFIX, bundled_folder, example_names, locate
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.instants import parse_instant
from gateway.base.textfile import read_text
from gateway.base.tomlfile import read_toml, validate
from gateway.connections.site import simulator_names
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.roles import Role, Use, uses_in
from gateway.connections.site.signal import Address, Heartbeat, Signal, protocol_of
from gateway.connections.site.site_file import SiteFile
from gateway.connections.site.tag import Tag
from gateway.connections.site.tag_checks import address_problems, tag_problems
from gateway.model import Plant, load_plant
from gateway.model.moving_limits import moving_limits


@dataclass(frozen=True, eq=False)
class Site:
    path: Path
    file: SiteFile
    plant: Plant
    tags: dict[str, Tag]
    heartbeat: Address | Heartbeat | None
    clock: Address | None

    @property
    def endpoint(self) -> str:
        """The URL of the plant's server, or of the first of a redundant pair."""
        return self.file.server.endpoint

    @property
    def servers(self) -> list["Site"]:
        """The site on each server of a redundant pair, as if that were the only one."""
        server, sites = self.file.server, []
        for endpoint in (server.endpoint, *server.partners):
            alone = server.model_copy(update={"endpoint": endpoint, "partners": ()})
            sites.append(
                replace(self, file=self.file.model_copy(update={self.file.protocol: alone}))
            )
        return sites

    @cached_property
    def uses(self) -> list[Use]:
        """Every signal that the site reads or writes."""
        own = {Role.CLOCK: self.clock, Role.HEARTBEAT: self.heartbeat}
        uses = [Use("", role, Signal.of(source)) for role, source in own.items() if source]
        return [*uses, *uses_in(self.tags, self.plant.inputs.names)]

    @property
    def device(self) -> str:
        """What an isolation's addresses belong to: the endpoint, and over Modbus the unit too."""
        modbus = self.file.modbus
        return f"{self.endpoint}/{modbus.unit}" if modbus else self.endpoint

    @property
    def folder(self) -> Path:
        """What relative paths start from. A bundled site keeps its files where it is run."""
        bundled = self.path.resolve().parent == bundled_folder("config")
        return Path.cwd() if bundled else self.path.resolve().parent

    @property
    def stem(self) -> str:
        return self.path.name.removesuffix(SITE_SUFFIX).removesuffix(".toml")

    @property
    def state_folder(self) -> Path:
        return self.resolve(self.file.state_folder or f"{self.stem}.state")

    @property
    def dispensable(self) -> list[str]:
        """The measurements that may be dropped when they are bad. An input's limit never may."""
        limits = {each.disturbance for each in moving_limits(self.plant.file, "inputs")}
        return [name for name, tag in self.tags.items() if not (tag.critical or name in limits)]

    @property
    def setpoint_nodes(self) -> dict[str, str]:
        """By input, the address by which an isolation knows it: its setpoint's, or its start's."""
        commands = (use for use in self.uses if use.role in (Role.SETPOINT, Role.START))
        places = {use.name: use.signal.place for use in commands}
        return {name: places[name] for name in self.plant.inputs.names}

    @property
    def unguarded(self) -> list[str]:
        """A warning for each input that the clock alone would put back in service."""
        by_clock = self.file.policy.hand_back == "clock"
        return [
            f"{name} has no permit tag, so it will move at its window's end even if the crew is "
            f'not clear. Give tags.{name}.permit, or set policy.hand_back = "confirm".'
            for name in self.plant.inputs.names
            if by_clock and not self.tags[name].permit
        ]

    def writes_to(self, endpoint: str, node: str) -> bool:
        """Return whether an input is at that address of a `device`, on either server of a pair."""
        is_ours = any(endpoint == server.device for server in self.servers)
        return is_ours and node in self.setpoint_nodes.values()

    def refuse(self, problems: Iterable[str]) -> None:
        """Raise `BadInputError` if there are problems, with the site file's name before each."""
        if lines := [f"{self.path}: {problem}" for problem in problems]:
            raise BadInputError("\n".join(lines))

    def with_policy(self, plant: Plant) -> Plant:
        """A plant as it runs here."""
        return _with_policy(plant, self.file)

    def resolve(self, path: str) -> Path:
        return self.folder / Path(path).expanduser()

    def instant(self, field: str, text: str | None) -> datetime | None:
        """A time as a user typed it, if one was. An error names the `field`."""
        with located(field):
            return parse_instant(text, self.file.timezone) if text else None

    def password(self) -> str | None:
        """Read when it is needed and never kept, so that it cannot reach a log."""
        settings = self.file.opcua
        if settings.password_file:
            return read_text(self.resolve(settings.password_file)).strip("\n")
        if settings.password_env and settings.password_env not in os.environ:
            raise BadInputError(
                f"{self.path}: opcua.password_env: the environment has no variable of that name. "
                "Set it to the password."
            )
        return os.environ[settings.password_env] if settings.password_env else None


def is_site_file(reference: str) -> bool:
    data = read_toml(Path(reference)) if Path(reference).is_file() else {}
    return {"states", "outputs", "extends"}.isdisjoint(data) and not {
        "plant",
        "opcua",
        "modbus",
        "tags",
    }.isdisjoint(data)


def load_site(reference: str | Path, *, tags_needed: bool = True) -> Site:
    """The site in a file, or the bundled one for a plant on the simulator."""
    path = locate(reference, SITE_SUFFIX)
    data = read_toml(path)
    if not {"states", "outputs", "extends"}.isdisjoint(data):
        raise BadInputError(
            f'{path}: this is a plant file. A site file is needed, with plant = "{path.name}".'
        )
    if not tags_needed:
        data.pop("tags", None)
    return _site_from(validate(SiteFile, data, path, protocol_of(data)), path)


def open_site(endpoint: str, plant: str | None) -> Site:
    """A site here for a server without security. Just to look at it, any plant will do."""
    data = {
        "plant": plant or example_names()[0],
        "opcua": {"endpoint": endpoint, "security": "none"},
    }
    return _site_from(validate(SiteFile, data, "the URL"), Path("site.toml"))


def _site_from(file: SiteFile, path: Path) -> Site:
    plant = _with_policy(load_plant(file.plant, path.parent), file)
    for group in file.cluster.workers.keys() - plant.groups.keys() if file.cluster else ():
        hint = suggest(group, plant.groups)
        raise BadInputError(f"{path}: cluster.workers.{group}: there is no such group. {hint}")
    heartbeat, clock = file.server.heartbeat, file.opcua.clock
    if file.tags is not None:
        site = Site(path, file, plant, file.tags, heartbeat, clock)
        site.refuse(tag_problems(plant, file.tags))
        site.refuse(address_problems(site.uses, file.protocol))
        return site
    if file.modbus:
        heartbeat = heartbeat or simulator_names.registers(plant)[simulator_names.HEARTBEAT]
    else:
        heartbeat = heartbeat or NodeAddress.parse(simulator_names.node(simulator_names.HEARTBEAT))
        clock = clock or NodeAddress.parse(simulator_names.node(simulator_names.CLOCK))
    tags = simulator_names.simulator_tags(plant, over_modbus=bool(file.modbus))
    return Site(path, file, plant, tags, heartbeat, clock)


def _with_policy(plant: Plant, file: SiteFile) -> Plant:
    if (margin := file.policy.ready_margin) is None:
        return plant
    control = plant.file.control.model_copy(update={"ready_margin": margin})
    return Plant(plant.file.model_copy(update={"control": control}))

"""lempc check"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Sized
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import GatewayError, LinkError
from gateway.views.terminal import print_table

if TYPE_CHECKING:
    from gateway.connections.site.site import Site
    from gateway.model import Plant

log = logging.getLogger(__name__)


def check(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A plant, site or scenario, or a bundled plant's name."
        ),
    ],
    listen: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            help="How long to measure noise. By default, up to 30 s while the sensors change.",
        ),
    ] = None,
) -> None:
    """Validate a file, and say how its plant will be controlled. For a site, check every tag."""
    from gateway.base.tomlfile import read_toml
    from gateway.connections.notify.destinations import destinations
    from gateway.connections.site.site import is_site_file, load_site
    from gateway.model import load_plant

    if Path(file).is_file() and "duration" in read_toml(Path(file)):
        from gateway.simulation.bench.scenario import load_scenario

        _describe((scenario := load_scenario(file)).plant)
        print(f"The scenario {scenario.name} is valid.")
    elif is_site_file(file):
        site = load_site(file)
        _describe(site.plant)
        for warning in site.unguarded:
            log.warning("%s", warning)
        for destination in destinations(site):
            print(f"Notices go to {destination.name}.")
        asyncio.run(_check_servers(site, listen))
    else:
        _describe(load_plant(file))


def _describe(plant: Plant) -> None:
    from gateway.control.description.difficulties import difficulties
    from gateway.control.description.method import describe_method

    counts: dict[str, Sized] = {
        "state": plant.file.states,
        "output": plant.file.outputs,
        "input": plant.inputs,
        "disturbance": plant.disturbances,
    }
    parts = ", ".join(
        f"{len(group)} {word}{'s' * (len(group) != 1)}"
        for word, group in counts.items()
        if len(group) or word == "disturbance"
    )
    print(f"{plant.name} is valid: {parts}, a period of {plant.period:g} s.")
    print_table((), describe_method(plant).items())
    for warning in difficulties(plant):
        print(f"Note: {warning}")


async def _check_servers(site: Site, listen: float | None) -> None:
    """Check the tags on each server. One of a redundant pair may well be standing by."""
    unusable = []
    for server in site.servers:
        try:
            await _check_tags(server, listen)
        except LinkError as error:
            unusable.append(str(error))
    if len(unusable) == len(site.servers):
        raise LinkError("\n".join(unusable))
    for why in unusable:
        log.warning("The tags of one server of the pair were not checked. %s", why)


async def _check_tags(site: Site, listen: float | None) -> None:
    from gateway.connections.signals.inspection import computed_values, inspect_tags
    from gateway.connections.signals.listening import sensor_noise
    from gateway.connections.signals.points import refuse_unfit
    from gateway.connections.signals.sessions import new_session
    from gateway.connections.site.roles import Role

    session = new_session(site)
    await session.open()
    try:
        reports = await inspect_tags(session, site)
        points = [report.point for report in reports]
        sensors = [
            point
            for point in points
            if point.role is Role.MEASUREMENT
            and point.name in site.plant.file.process_variables
            and not point.term
        ]
        is_sound = all(report.quality == "Good" for report in reports)
        noise = await sensor_noise(session, site, sensors, listen) if is_sound else {}
    finally:
        await session.close()
    rows: list[tuple[object, ...]] = [
        (r.point.key, r.point.signal, r.type, r.access, r.quality, r.value, r.range, r.model_value)
        for r in reports
    ]
    for name, (quality, value) in computed_values(site, points).items():
        kind = "a formula" if site.tags[name].of else "a constant"
        rows.append((f"tags.{name}", kind, "", "", quality, "", "", value))
    titles = ("key", "node", "type", "access", "quality", "value", "range", "in the model")
    print_table(titles, rows)
    refuse_unfit(points, site, writing=True)
    if bad := [f"{key} ({quality})" for key, _, _, _, quality, *_ in rows if quality != "Good"]:
        raise GatewayError(f"The tags exist, but these have no good value now: {', '.join(bad)}.")
    print(f"All {len(reports)} tags on {site.endpoint} are good.")
    print_noise(site.plant, noise)
    if listen != 0 and (still := [name for name, found in noise.items() if found is None]):
        print(f"Too few changes to tell the noise of {', '.join(still)}. Try --listen 120.")


def print_noise(plant: Plant, noise: dict[str, float | None]) -> None:
    from gateway.control.estimation.noise import suggested_noise

    rows = [
        (
            name,
            f"{found:.2g}",
            plant.file.process_variables[name].noise,
            suggested_noise(plant, name, found),
        )
        for name, found in noise.items()
        if found is not None
    ]
    if rows:
        print()
        print_table(("sensor", "noise", "in the file"), (row[:3] for row in rows))
    for name, *_, suggested in rows:
        if suggested:
            print(f"Under [states.{name}], set noise = {suggested:g}")

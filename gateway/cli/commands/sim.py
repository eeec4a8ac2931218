"""lempc sim"""

from __future__ import annotations

import contextlib
import logging
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.assembly.stopping import run_until_stopped, stoppable
from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.errors import BadInputError, located
from gateway.base.network import is_open_to_network
from gateway.cli.options import (
    JsonLogsOption,
    NoiseOption,
    TrueOption,
    assignments,
    positive,
    two_sides,
)
from gateway.cli.outcomes import JunitOption, conclude, print_outcome, reporting
from gateway.cli.scenario_options import (
    ChangeOption,
    StickOption,
    WeakenOption,
    changes_of,
    faults_of,
)
from gateway.views.terminal import set_up_logging

if TYPE_CHECKING:
    from gateway.connections.opcua.access import Access
    from gateway.model import Plant
    from gateway.simulation.bench.scenario import BenchScenario
    from plant_sim.io_map import Entry
    from plant_sim.modbus_server import ModbusService

log = logging.getLogger(__name__)

PASSWORD_VARIABLE = "LEMPC_SIM_PASSWORD"
_REMEDIES = {"opc.tcp": "Secure it with --pki DIR", "tcp": "Modbus has no security. Use 127.0.0.1"}
"""By scheme, what to do about an endpoint that is open to the network."""


def sim(
    plant: Annotated[
        str | None,
        typer.Argument(metavar="PLANT", help="A plant file or a bundled name. A scenario has one."),
    ] = None,
    endpoint: Annotated[
        str, typer.Option(metavar="URL", help="Where to listen.")
    ] = "opc.tcp://127.0.0.1:4840",
    speed: Annotated[
        float, typer.Option(callback=positive, help="Plant seconds in one real second.")
    ] = 1.0,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Run one period after each heartbeat, then wait.")
    ] = False,
    regulate: Annotated[
        bool, typer.Option("--regulate", help="Start under the regulatory layer, not open loop.")
    ] = False,
    true: TrueOption = None,
    noise: NoiseOption = None,
    pki: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Sign and encrypt, with the certificates in this folder."),
    ] = None,
    trust: Annotated[
        list[Path] | None,
        typer.Option(metavar="CERTIFICATE", help="Add a client to the trust list."),
    ] = None,
    username: Annotated[
        str | None,
        typer.Option(help=f"Require this login. Its password is in {PASSWORD_VARIABLE}."),
    ] = None,
    user_certificate: Annotated[
        Path | None, typer.Option(help="Require a login with this certificate.")
    ] = None,
    allow_insecure: Annotated[
        bool, typer.Option("--allow-insecure", help="Listen beyond loopback without security.")
    ] = False,
    json_logs: JsonLogsOption = False,
    change: ChangeOption = None,
    stick: StickOption = None,
    weaken: WeakenOption = None,
    bind: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Put real devices on another server in the loop."),
    ] = None,
    fmu: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Simulate this FMU, not the equations.")
    ] = None,
    fmu_name: Annotated[
        list[str] | None, typer.Option(metavar="OURS=THEIRS", help="What the FMU calls a variable.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Play this scenario to its end, and judge the plant."),
    ] = None,
    junit: JunitOption = None,
    paused: Annotated[
        bool, typer.Option("--paused", help="Wait for the method Plant.Resume or Plant.Step.")
    ] = False,
    timezone: Annotated[
        str,
        typer.Option(metavar="ZONE", help="The site's time zone, for daily and weekly patterns."),
    ] = "UTC",
    dcs: Annotated[
        bool,
        typer.Option("--dcs", help="Behave as a DCS does, with modes, a countdown and pulses."),
    ] = False,
    modbus: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Serve Modbus too, like tcp://127.0.0.1:5020."),
    ] = None,
    modbus_map: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="The addresses to serve. If there is no such file, ours are written to it.",
        ),
    ] = None,
) -> None:
    """Serve the simulated plant over OPC UA, and over Modbus if asked."""
    set_up_logging(as_json=json_logs)
    with stoppable(), contextlib.ExitStack() as stack:
        from gateway.base.zones import find_zone
        from gateway.connections.site.site_file import check_endpoint, check_modbus_endpoint
        from gateway.model import load_plant
        from gateway.simulation.bench.outcome import Outcome
        from gateway.simulation.bench.scripting import script_of
        from plant_sim.fmu import open_process
        from plant_sim.hardware import Hardware, load_bindings
        from plant_sim.server import Simulator
        from plant_sim.trace import Trace

        with located("--endpoint"):
            url = _endpoint(endpoint, check_endpoint, may_be_open=bool(pki or allow_insecure))
        with located("--modbus"):
            modbus_url = modbus and _endpoint(
                modbus, check_modbus_endpoint, may_be_open=allow_insecure
            )
        access = _access(pki, trust or [], username, user_certificate)
        with located("--timezone"):
            zone = find_zone(timezone)
        if fmu_name and not fmu:
            raise BadInputError("--fmu-name needs --fmu FILE.")
        with located("--true"):
            parameters = assignments(true)
        played, outcomes = None, list[Outcome]()
        if scenario:
            played = _scenario(scenario, plant, noise, parameters, fmu, _aliases(fmu_name))
            model, process = played.plant, stack.enter_context(played.process())
            outcomes = stack.enter_context(reporting(junit))
        elif plant and not junit:
            model = load_plant(plant)
            with located("--true"):
                model.with_parameters({} if fmu else parameters)
            opened = open_process(model, noise, parameters, fmu, _aliases(fmu_name))
            process = stack.enter_context(opened)
        else:
            raise BadInputError("--junit needs --scenario FILE." if junit else "Name a PLANT.")
        as_dcs = dcs or bool(played and played.file.simulator.dcs)
        service, io_map = _modbus(model, played, modbus_url, modbus_map, as_dcs=as_dcs)
        hardware = Hardware(load_bindings(bind, model), process) if bind else None
        trace, duration = Trace(model), played.file.duration if played else math.inf
        simulator = Simulator(
            process,
            url,
            speed,
            access,
            lockstep=lockstep,
            regulate=regulate,
            changes=changes_of(model, change),
            faults=faults_of(model, stick, weaken),
            hardware=hardware,
            script=script_of(played) if played else None,
            trace=trace if played else None,
            zone=zone,
            as_dcs=as_dcs,
            modbus=service,
            io_map=io_map,
        )

        async def work() -> None:
            async with hardware or contextlib.nullcontext(), simulator:
                if paused:
                    await simulator.pause()
                if simulator.modbus_endpoint:
                    log.info("Modbus is on %s.", simulator.modbus_endpoint)
                log.info(
                    "Serving %s on %s at %g times real time.", model.name, simulator.endpoint, speed
                )
                await simulator.run(duration)

        run_until_stopped(work())
        log.info("%s", simulator.punctuality)
        if played:
            early = "" if simulator.has_run(duration) else f"Stopped at {simulator.elapsed:g} s."
            outcomes.append(Outcome(played, trace, error=early))
            stack.close()
            print_outcome(*outcomes)
            conclude(outcomes)


def _endpoint(endpoint: str, check: Callable[[str], str], *, may_be_open: bool) -> str:
    """Return an endpoint in full. Unless it `may_be_open`, it must be on loopback."""
    try:
        url = check(endpoint)
    except ValueError as error:
        raise BadInputError(str(error)) from None
    if is_open_to_network(url) and not may_be_open:
        remedy = _REMEDIES[url.partition(":")[0]]
        raise BadInputError(f"{url} is open to the network. {remedy}, or pass --allow-insecure.")
    return url


def _modbus(
    plant: Plant, played: BenchScenario | None, url: str | None, path: Path | None, *, as_dcs: bool
) -> tuple[ModbusService | None, Sequence[Entry]]:
    """Return how Modbus is served, and the I/O list. The options replace a scenario's keys."""
    from gateway.simulation.bench.wiring import modbus_service
    from plant_sim.io_map import own_map, read_map, write_map
    from plant_sim.modbus_server import ModbusService

    service = ModbusService(url) if url else None
    if played:
        service = modbus_service(played, url)
    if path is None:
        return service, played.io_map if played else ()
    if service is None:
        raise BadInputError("--modbus-map needs --modbus URL.")
    if not path.exists():
        write_map(path, own_map(plant, as_dcs=as_dcs))
        log.warning("There was no %s, so the simulator's own map has been written there.", path)
    return service, read_map(path, plant, as_dcs=as_dcs)


def _access(pki: Path | None, trust: list[Path], username: str | None, user: Path | None) -> Access:
    from gateway.connections.opcua.access import Access
    from gateway.connections.opcua.pki import Pki, load_certificate

    if not pki:
        if trust or username or user:
            raise BadInputError("--trust, --username and --user-certificate need --pki DIR.")
        return Access()
    if username and not os.environ.get(PASSWORD_VARIABLE):
        raise BadInputError(f"--username: put its password in {PASSWORD_VARIABLE}.")
    store, certificate = Pki(pki), load_certificate(user) if user else None
    for client in trust:
        store.add(load_certificate(client))
    return Access(store, username, os.environ.get(PASSWORD_VARIABLE, ""), certificate)


def _scenario(
    reference: str,
    plant: str | None,
    seed: int | None,
    parameters: dict[str, float],
    fmu: Path | None,
    aliases: dict[str, str],
) -> BenchScenario:
    """The command's options take the place of the file's keys."""
    from gateway.simulation.bench.scenario import load_scenario

    return load_scenario(
        reference,
        plant=plant and str(locate(plant, PLANT_SUFFIX).resolve()),
        seed=seed,
        parameters=parameters or None,
        fmu=fmu and {"file": str(fmu.resolve()), "names": aliases},
    )


def _aliases(texts: list[str] | None) -> dict[str, str]:
    form = "OURS=THEIRS, like T=reactor.temperature"
    with located("--fmu-name"):
        return dict(two_sides(text, form) for text in texts or ())

"""lempc sim"""

import contextlib
import logging
import os
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from gateway.base.errors import BadInputError, located
from gateway.base.network import is_loopback
from gateway.cli.options import (
    JsonLogsOption,
    NoiseOption,
    PlantArgument,
    TrueOption,
    assignments,
    positive,
    two_sides,
)
from gateway.cli.scenario import ChangeOption, StickOption, WeakenOption, changes_of, faults_of
from gateway.cli.stopping import run_until_stopped, stoppable
from gateway.cli.terminal import set_up_logging

log = logging.getLogger(__name__)

PASSWORD_VARIABLE = "LEMPC_SIM_PASSWORD"


def sim(
    plant: PlantArgument,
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
) -> None:
    """Serve the simulated plant over OPC UA."""
    set_up_logging(as_json=json_logs)
    with stoppable(), contextlib.ExitStack() as stack:
        from gateway.model.plant import load_plant
        from gateway.opcua.access import Access
        from gateway.opcua.pki import Pki, load_certificate
        from gateway.site.site_file import check_endpoint
        from plant_sim.fmu import FmuProcess, open_fmu
        from plant_sim.hardware import Hardware, load_bindings
        from plant_sim.process import Process
        from plant_sim.server import Simulator

        try:
            url = check_endpoint(endpoint)
        except ValueError as error:
            raise BadInputError(f"--endpoint: {error}") from None
        if not (pki or allow_insecure or is_loopback(urlsplit(url).hostname or "")):
            raise BadInputError(
                f"--endpoint: {url} is open to the network. Secure it with --pki DIR, "
                "or pass --allow-insecure."
            )
        if not pki and (trust or username or user_certificate):
            raise BadInputError("--trust, --username and --user-certificate need --pki DIR.")
        if username and not os.environ.get(PASSWORD_VARIABLE):
            raise BadInputError(f"--username: put its password in {PASSWORD_VARIABLE}.")
        access = Access(
            Pki(pki) if pki else None,
            username,
            os.environ.get(PASSWORD_VARIABLE, ""),
            load_certificate(user_certificate) if user_certificate else None,
        )
        for certificate in trust or ():
            assert access.pki is not None
            access.pki.add(load_certificate(certificate))
        model = load_plant(plant)
        if fmu_name and not fmu:
            raise BadInputError("--fmu-name needs --fmu FILE.")
        with located("--true"):
            parameters = assignments(true)
            truth = model if fmu else model.with_parameters(parameters)
        process = (
            FmuProcess(
                model,
                noise,
                stack.enter_context(open_fmu(fmu, model.period)),
                _aliases(fmu_name),
                parameters,
            )
            if fmu
            else Process(truth, noise)
        )
        hardware = Hardware(load_bindings(bind, model), process) if bind else None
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
        )

        async def work() -> None:
            async with hardware or contextlib.nullcontext(), simulator:
                log.info(
                    "Serving %s on %s at %g times real time.", model.name, simulator.endpoint, speed
                )
                await simulator.run()

        run_until_stopped(work())
        log.info("%s", simulator.punctuality)


def _aliases(texts: list[str] | None) -> dict[str, str]:
    form = "OURS=THEIRS, like T=reactor.temperature"
    with located("--fmu-name"):
        return dict(two_sides(text, form) for text in texts or ())

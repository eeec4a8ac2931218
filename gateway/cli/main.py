"""The entry point: the list of commands, and errors as exit statuses."""

import sys
from importlib import metadata
from typing import Annotated

import typer

from gateway.base.errors import GatewayError
from gateway.base.interpreter import tune_interpreter
from gateway.base.log_lines import indented
from gateway.cli.commands import (
    alarms,
    browse,
    calendar_files,
    check,
    db,
    demo,
    design,
    fit,
    history,
    identify,
    init,
    lab,
    limits,
    maintenance,
    plan,
    reload,
    replay,
    report,
    run,
    services,
    sim,
    simulate,
    steptest,
    study,
    tennessee,
    test,
    trust,
    user,
)
from gateway.cli.help import show_flags_plainly
from gateway.cli.interrupts import ending_at_interrupt
from gateway.views.terminal import set_up_logging, tolerate_any_text

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    init.init,
    check.check,
    ending_at_interrupt()(design.design),
    ending_at_interrupt()(simulate.simulate),
    ending_at_interrupt()(study.study),
    tennessee.tennessee,
    sim.sim,
    test.test,
    run.run,
    reload.reload,
    report.report,
    replay.replay,
    steptest.steptest,
    identify.identify,
    fit.fit,
    lab.lab,
    browse.browse,
    trust.trust,
):
    app.command()(command)
maintenance.app.command("import")(calendar_files.import_file)
maintenance.app.command()(calendar_files.export)
maintenance.app.command()(plan.plan)
maintenance.app.command()(services.due)
maintenance.app.command()(services.meter)
for group in (maintenance, alarms, limits, history, user, db):
    app.add_typer(group.app, name=group.__name__.rpartition(".")[2], no_args_is_help=True)
show_flags_plainly(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(metadata.version("lempc-gateway"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """An economic MPC that keeps a plant safe and earning through scheduled maintenance."""
    set_up_logging()


def main() -> None:
    tune_interpreter()
    tolerate_any_text()
    try:
        app(prog_name="lempc")
    except GatewayError as error:
        print(indented(f"error: {error}"), file=sys.stderr)
        sys.exit(error.exit_status)

"""lempc report"""

from pathlib import Path
from typing import Annotated

import typer

from gateway.base.errors import BadInputError
from gateway.base.outfile import replacing
from gateway.cli.commands.history import EndOption, StartOption, instants, open_history
from gateway.cli.options import SiteArgument


def report(
    site: SiteArgument,
    start: StartOption = None,
    end: EndOption = None,
    window: Annotated[
        int | None, typer.Option(metavar="ID", help="About this window, instead of a period.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page.")] = Path("report.html"),
) -> None:
    """Write one HTML page with plots, profit, time in control, and what windows cost."""
    from gateway.views.report.page import period_report, window_report

    if window is not None and (start or end):
        raise BadInputError("Give --window or a period, not both.")
    with open_history(site) as (loaded, database, _):
        if window is None:
            page = period_report(loaded, database, *instants(loaded, start, end))
        else:
            page = window_report(loaded, database, window)
    with replacing(out) as draft:
        draft.write_text(page, encoding="utf-8")
    typer.echo(f"Wrote {out}.", err=True)

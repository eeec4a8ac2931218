"""lempc study"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.options import picture
from gateway.cli.terminal import print_table, progress, replacing


class Paper(StrEnum):
    GANDHI = "gandhi"


def study(
    paper: Annotated[
        Paper,
        typer.Argument(
            metavar="PAPER", case_sensitive=False, help="Whose experiments to run: gandhi."
        ),
    ],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT", callback=picture, help="Draw them, as PNG, SVG or PDF."),
    ] = None,
) -> None:
    """Run a paper's experiments."""
    from gateway.studies import gandhi

    with progress(1, f"Running the {paper} study"):
        region, cases = gandhi.run_study()
    print_table(
        (
            "during the repair",
            "ends at CA, T",
            "peak T",
            "cost",
            "in nominal region",
            "h resumes",
            "we resume",
        ),
        (
            [
                case.name,
                "{:.3f}, {:.1f}".format(*case.parked[-1]),
                f"{case.parked[:, 1].max():.1f}",
                f"{case.cost:.3f}",
                "yes" if case.inside_nominal_region else "no",
                *(
                    f"{'yes' if gandhi.is_nominal(path[-1]) else 'no'}, peak {path[:, 1].max():.1f}"
                    for path in (case.resumed_by_h, case.resumed)
                ),
            ]
            for case in cases
        ),
    )
    if plot:
        with replacing(plot) as draft:
            gandhi.study_figure(region, cases).savefig(draft)

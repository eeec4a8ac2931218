"""lempc lab"""

from typing import Annotated

import typer

from gateway.base.errors import BadInputError
from gateway.cli.options import SiteArgument


def lab(
    site: SiteArgument,
    output: Annotated[str, typer.Argument(metavar="OUTPUT", help="Its name in the plant file.")],
    value: Annotated[float, typer.Option(help="What the laboratory found.")],
    sampled: Annotated[str, typer.Option(metavar="TIME", help="When the sample was taken.")],
) -> None:
    """Give a running gateway a laboratory value."""
    from gateway.base.instants import format_instant
    from gateway.connections.site.site import load_site
    from gateway.connections.store.database import Database
    from gateway.connections.store.laboratory import LabResults

    loaded = load_site(site)
    if (instant := loaded.instant("--sampled", sampled)) is None:
        raise BadInputError("--sampled: is empty. Give the time at which the sample was taken.")
    with Database(loaded) as database:
        LabResults(database, loaded.plant).add(output.strip(), value, instant)
    print(f"{output} was {value:g} at {format_instant(instant, loaded.file.timezone)}.")

"""lempc limits"""

import math
from typing import Annotated

import typer

from gateway.base.errors import BadInputError, suggest
from gateway.cli.options import SiteArgument
from gateway.cli.terminal import print_table

app = typer.Typer(help="Narrow limits while the gateway runs.")
NameArgument = Annotated[str, typer.Argument(metavar="VARIABLE", help="A state or an input.")]


@app.command("set")
def set_limit(
    site: SiteArgument,
    name: NameArgument,
    low: Annotated[float | None, typer.Option("--min", help="The new lower limit.")] = None,
    high: Annotated[float | None, typer.Option("--max", help="The new upper limit.")] = None,
) -> None:
    """Narrow a variable's limits. A side that is not given goes back to the plant file's."""
    from gateway.model.variables import Limit
    from gateway.site.site import load_site
    from gateway.store.database import Database
    from gateway.store.limits import OperatorLimits

    loaded = load_site(site)
    specs = loaded.plant.file.states | loaded.plant.file.inputs
    if name not in specs:
        raise BadInputError(
            f"{loaded.plant.name} has no state or input '{name}'. {suggest(name, specs)}"
        )
    least, most = specs[name].min, specs[name].max
    lower, upper = least if low is None else low, most if high is None else high
    if not least <= lower < upper <= most:
        raise BadInputError(
            f"Limits can only be narrowed, within {least:g} to {most:g}, "
            "and --min must be below --max."
        )
    with Database(loaded) as database:
        OperatorLimits(database, loaded.plant.name).set(
            Limit(name, -math.inf if low is None else low, math.inf if high is None else high)
        )
    print(f"{name} is kept from {lower:g} to {upper:g}.")


@app.command()
def clear(site: SiteArgument, name: NameArgument) -> None:
    """Go back to the plant file's limits."""
    set_limit(site, name)


@app.command("list")
def list_limits(site: SiteArgument) -> None:
    """Show the limits that are narrowed."""
    from gateway.site.site import load_site
    from gateway.store.database import Database
    from gateway.store.limits import OperatorLimits

    loaded = load_site(site)
    with Database(loaded) as database:
        limits = OperatorLimits(database, loaded.plant.name).read()
    print_table(
        ("variable", "min", "max"),
        (
            [
                each.name,
                *(side if math.isfinite(side) else None for side in (each.lower, each.upper)),
            ]
            for each in limits
        ),
    )

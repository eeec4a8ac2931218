"""lempc db"""

import typer

from gateway.cli.options import SiteArgument

app = typer.Typer(help="Look after the database.")


@app.command()
def upgrade(site: SiteArgument) -> None:
    """Create the database, or migrate it to this version."""
    from gateway.connections.site.site import load_site
    from gateway.connections.store.database import Database
    from gateway.connections.store.schema import REVISION

    with Database(load_site(site)) as database:
        print(f"{database.name} is at revision {REVISION}.")

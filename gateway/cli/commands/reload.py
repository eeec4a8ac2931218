"""lempc reload"""

from gateway.cli.options import JsonOption, SiteArgument
from gateway.views.terminal import print_json, progress


def reload(site: SiteArgument, as_json: JsonOption = False) -> None:
    """Have the running gateway take up its changed plant file, with no stop."""
    from gateway.connections.site.site import load_site
    from gateway.connections.store.audit import local_user
    from gateway.connections.store.database import Database
    from gateway.maintenance.booking.reloading import ask_to_reload

    loaded = load_site(site)
    with Database(loaded) as database, progress(None, "Asking the gateway") as show:
        message = ask_to_reload(loaded, database, local_user(), lambda doing: show(0, doing))
    if as_json:
        print_json({"version": loaded.plant.version, "message": message})
    else:
        print(message)

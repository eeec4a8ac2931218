"""lempc browse"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import stat
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError, LinkError
from gateway.base.outfile import replacing
from gateway.cli.options import JsonOption
from gateway.views.terminal import print_json, print_table

if TYPE_CHECKING:
    from gateway.connections.site.drafting import Variable
    from gateway.connections.site.site import Site

log = logging.getLogger(__name__)


def browse(
    server: Annotated[
        str,
        typer.Argument(
            metavar="SITE-or-URL",
            help="A site file, whose [tags] may be missing, or the endpoint of an open server.",
        ),
    ],
    plant: Annotated[
        str | None,
        typer.Option("--plant", metavar="PLANT", help="With a URL: the plant to draft a site for."),
    ] = None,
    draft: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT",
            help="Write a new site file, with the same settings and the tags that match.",
        ),
    ] = None,
    as_json: JsonOption = False,
    folder: Annotated[
        str,
        typer.Option(
            "--folder", metavar="PATH", help="Start here: a path like Area1/Tank, or a node id."
        ),
    ] = "",
    pattern: Annotated[
        str,
        typer.Option(
            "--filter",
            metavar="TEXT",
            help="Only tags with this in their path or id, in any case. * and ? are wildcards.",
        ),
    ] = "",
) -> None:
    """List a server's tags, and draft a site file from them."""
    from gateway.connections.opcua import browse as browsing
    from gateway.connections.site.drafting import draft_site
    from gateway.connections.site.node_id import visibly
    from gateway.connections.site.site import load_site, open_site

    by_url = "://" in server
    if draft and draft.exists():
        raise BadInputError(f"--draft: {draft} exists already. Name a new file.")
    if draft and by_url and not plant:
        raise BadInputError("--draft: with a URL, name the plant with --plant.")
    site = open_site(server, plant) if by_url else load_site(server, tags_needed=False)
    if site.file.modbus:
        raise BadInputError(
            f"{site.path}: Modbus has no list of tags to browse. "
            "Take the addresses from the PLC's program, and try them with `lempc check`."
        )

    variables, complete = asyncio.run(_walk(site, folder, pattern))
    if not complete:
        log.warning(
            "The server has more than %d nodes. Only those nearest the top are listed. "
            "Narrow the search with --folder or --filter.",
            browsing.MAX_NODES,
        )
    if pattern and not variables:
        log.warning("No tag has '%s' in its path or id.", pattern)
    if as_json:
        print_json([asdict(variable) for variable in variables])
    else:
        rows = (astuple(replace(each, node=visibly(each.node))) for each in variables)
        print_table(("path", "node", "type", "writable", "value", "unit", "range"), rows)
    if draft:
        text = draft_site(site, variables, draft.resolve().parent, from_url=by_url)
        with replacing(draft) as file:
            if not by_url:
                # It may repeat a database's password, so it is no more open than its source.
                file.chmod(file.stat().st_mode & (site.path.stat().st_mode | stat.S_IWUSR))
            file.write_text(text, encoding="utf-8")
        log.info(
            "Drafted %s. Check every tag and its units, and then run: lempc check %s", draft, draft
        )


async def _walk(site: Site, folder: str, pattern: str) -> tuple[list[Variable], bool]:
    """Browse the first of a site's servers that answers."""
    from gateway.connections.opcua import browse as browsing
    from gateway.connections.opcua.session import Session

    async def walk_on(server: Site) -> tuple[list[Variable], bool]:
        async with Session(server) as session:
            return await browsing.browse(session, browsing.MAX_NODES, folder, pattern)

    *others, last = site.servers
    for each in others:
        with contextlib.suppress(LinkError):
            return await walk_on(each)
    return await walk_on(last)

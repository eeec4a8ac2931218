"""lempc init"""

import json
from pathlib import Path
from typing import Annotated

import typer

from gateway.base.bundled import bundled_folder
from gateway.base.errors import BadInputError
from gateway.base.outfile import replacing

_STARTERS = ("plant.toml", "site.toml", "window.scenario.toml")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")],
    schemas_only: Annotated[
        bool, typer.Option("--schemas-only", help="Only write or renew the editor's schemas.")
    ] = False,
) -> None:
    """Start a commented plant file, site file and scenario, with schemas for an editor."""
    from gateway.connections.site.schemas import plant_schema, site_schema
    from gateway.simulation.bench.scenario_file import scenario_schema

    starters = () if schemas_only else _STARTERS
    if taken := [name for name in starters if (folder / name).exists()]:
        raise BadInputError(
            f"{folder / taken[0]}: exists already. Name another folder, or use --schemas-only."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInputError(f"{folder}: cannot be made a folder: {error.strerror}.") from None
    texts = {name: (bundled_folder("config") / "starter" / name).read_text() for name in starters}
    schemas = {"plant": plant_schema(), "site": site_schema(), "scenario": scenario_schema()}
    for kind, schema in schemas.items():
        texts[f"{kind}.schema.json"] = json.dumps(schema, indent=2, allow_nan=False) + "\n"
    for name, text in texts.items():
        with replacing(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
        print(f"Wrote {folder / name}.")

"""Released functions that the product no longer uses."""

from pathlib import Path

import sqlalchemy as sa

from gateway.connections.site.forecast_file import read_site_series
from gateway.connections.site.site import Site
from gateway.model import Array, Forecast


def read_forecast(path: Path, site: Site, present: Array) -> Forecast:
    return Forecast.of(read_site_series(path, site), len(present)).filled(present)


def typed_for(table: sa.Table, plant_name: str) -> sa.ColumnElement[bool]:
    return sa.func.lower(sa.func.trim(table.c.plant)) == sa.func.lower(plant_name)

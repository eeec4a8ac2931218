"""Names as people type and paste them into a table."""

import unicodedata

import sqlalchemy as sa


def plain(name: object) -> str:
    """Without case, padding, or characters that cannot be seen."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    seen = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(seen).casefold().split())


def plant_names(connection: sa.Connection, table: sa.Table) -> list[str]:
    return list(connection.scalars(sa.select(table.c.plant).distinct()))


def spelled_as(connection: sa.Connection, table: sa.Table, name: str) -> sa.ColumnElement[bool]:
    """A row that someone has typed for 'Reactor ' must not be passed over in silence."""
    alike = [each for each in plant_names(connection, table) if plain(each) == plain(name)]
    return table.c.plant.in_([name, *alike])

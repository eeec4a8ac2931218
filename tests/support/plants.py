"""Plants for the tests."""

import tomllib
from pathlib import Path

from gateway.base.bundled import bundled_folder
from gateway.model.plant import plant_from
from gateway.site.site import load_site

# By hand: the best steady state has pump 6, valve 4 and level 10, and earns 6.6.
# With the pump out it has valve 5 and level 5, and earns 2.5.
TANK = """
name = "tank"

[states.level]
unit = "m"
rate = "(pump + valve - level) / 2"
initial = 4
min = 0
max = 10

[states.outlet]
rate = "level - outlet"
initial = 4

[inputs.pump]
min = 0
max = 6
initial = 2
offline = 0

[inputs.valve]
min = 0
max = 6
initial = 2

[disturbances.price]
initial = 1

[economics]
profit = "price * outlet - 0.05 * pump^2 - 0.1 * valve^2"

[control]
period = 0.25
horizon = 6
"""


def text_of(name):
    return (
        TANK if name == "tank" else (bundled_folder("config") / f"{name}.toml").read_text("utf-8")
    )


def data_of(name, changes=None):
    """A plant's content, with dotted keys set to new values, or removed where those are None."""
    data = tomllib.loads(text_of(name))
    for path, value in (changes or {}).items():
        *tables, key = path.split(".")
        table = data
        for part in tables:
            table = table.setdefault(part, {})
        if value is None:
            del table[key]
        else:
            table[key] = value
    return data


def make(name, changes=None):
    return plant_from(data_of(name, changes))


def write_site(name="tank", extra="", folder="."):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "plant.toml").write_text(text_of(name), encoding="utf-8")
    Path(folder, "site.toml").write_text(f'plant = "plant.toml"\n{extra}\n', encoding="utf-8")
    return load_site(Path(folder, "site.toml").resolve(), tags_needed=False)

"""A site file with tags from the variables that a server was seen to have."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.base.bundled import example_names
from gateway.base.toml_writer import entry
from gateway.base.tomlfile import fold_key, read_toml
from gateway.connections.site.simulator_names import tagged_names
from gateway.connections.site.site import Site
from gateway.model.plant import USABLE_MARGIN

_READBACK_WORDS = {"pv", "readback", "feedback", "position", "actual"}
_PERMIT_WORDS = {"permit", "remote", "enable", "cascade"}
_PATH_KEYS = {
    "": ("state_folder", "forecast"),
    "opcua": ("pki", "password_file", "user_certificate", "user_key"),
    "console": ("users", "certificate", "key"),
    "status_server": ("pki",),
}
"""By table."""
_REMARKS = {
    ("hand_back", "confirm"): "an actuator stays out until its window is completed",
    ("sql_hand_back", "False"): "a status of 'done' set by SQL ends no isolation",
}

Settings = dict[str, Any]


@dataclass(frozen=True)
class Variable:
    path: str
    node: str
    """By namespace URI, which outlives a restart of the server."""
    type: str
    writable: bool
    value: str
    unit: str = ""
    range: str = ""
    """The ends of the server's own range for it, in words."""

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[a-z]+", self.path.lower()))


def draft_site(
    site: Site, variables: Sequence[Variable], folder: Path, from_url: bool = False
) -> str:
    """Return the text of a site file in `folder`, with the site's settings and tags drafted anew.

    A tag is filled in only where one node alone fits.
    """
    given = _given(site, from_url)
    former_tags = given.pop("tags", None)
    implied = {} if from_url else _implied(site)
    settings = _filled(_filled(given, implied), _recommended(site, variables))
    settings = _moved(site, settings, folder)
    tables = {name: table for name, table in settings.items() if isinstance(table, dict)}
    lines = [entry(key, value) for key, value in settings.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_setting_line(*each) for each in table.items())]
    lines += [
        "",
        "# Where a tag's unit is not the model's, add scale and offset: "
        "model = scale * tag + offset.",
        "[tags]",
        *_tag_lines(site, former_tags if isinstance(former_tags, dict) else {}, variables),
    ]
    return "\n".join(lines) + "\n"


def settings_in(site: Site, folder: Path) -> Settings:
    """Return what a site's file says, with its paths as they would be written in `folder`."""
    given = _given(site, from_url=False)
    return _moved(site, _filled(given, {site.file.protocol: _own_folders(site)}), folder)


def _own_folders(site: Site) -> Settings:
    """Return the folder of certificates, which is otherwise found beside the site file."""
    is_secured = not site.file.modbus and site.file.opcua.security != "none"
    return {"pki": site.file.opcua.pki} if is_secured else {}


def _given(site: Site, from_url: bool) -> Settings:
    """Return what the site's file says, or what was said of a site that is only a URL."""
    if from_url or not site.path.is_file():
        return site.file.model_dump(mode="json", exclude_unset=True)
    return {
        name: _folded(value) if isinstance(value, dict) and name != "tags" else value
        for name, value in read_toml(site.path).items()
    }


def _folded(table: Settings) -> Settings:
    return {fold_key(key): value for key, value in table.items()}


def _recommended(site: Site, variables: Sequence[Variable]) -> Settings:
    opcua = _own_folders(site)
    for key, fitting in (
        ("heartbeat", [each for each in variables if "heartbeat" in each.words and each.writable]),
        ("clock", [each for each in variables if each.node.endswith(";s=Plant.Time")]),
    ):
        opcua |= {key: fitting[0].node} if len(fitting) == 1 else {}
    margin = max(site.plant.ready_margin, USABLE_MARGIN)
    policy = {
        "hand_back": "confirm",
        "sql_hand_back": False,
        "ready_margin": int(margin) if margin % 1 == 0 else margin,
    }
    return {"opcua": opcua, "policy": policy}


def _implied(site: Site) -> Settings:
    """Return the files in use that go by the site file's name, which the draft will not have."""
    implied: Settings = {}
    if site.resolve(database := f"{site.stem}.db").exists():
        implied["database"] = f"sqlite:///{database}"
    if site.resolve(state_folder := f"{site.stem}.state").exists():
        implied["state_folder"] = state_folder
    if site.resolve(users := f"{site.stem}.users.json").exists():
        implied["console"] = {"users": users}
    return implied


def _filled(settings: Settings, defaults: Settings) -> Settings:
    filled = dict(settings)
    for key, default in defaults.items():
        if isinstance(default, dict):
            filled[key] = _filled(settings.get(key, {}), default)
        else:
            filled.setdefault(key, default)
    return filled


def _moved(site: Site, settings: Settings, folder: Path) -> Settings:
    """Return the settings with each relative path leading to the same file from `folder`."""

    def moved(path: str) -> str:
        is_relative = bool(path) and not Path(path).expanduser().is_absolute()
        return _relative(site.resolve(path), folder) if is_relative else path

    def with_paths(table: Settings, name: str) -> Settings:
        keys = table.keys() & _PATH_KEYS.get(name, ())
        return table | {key: moved(table[key].strip()) for key in keys}

    result: Settings = {
        name: with_paths(value, name) if isinstance(value, dict) else value
        for name, value in with_paths(settings, "").items()
    }
    plant = site.file.plant
    result["plant"] = plant if plant in example_names() else moved(plant)
    if file := re.fullmatch(r"(sqlite[\w+]*:///)([^?]+)(.*)", result.get("database", "").strip()):
        result["database"] = f"{file[1]}{moved(file[2])}{file[3]}"
    return result


def _setting_line(key: str, value: object) -> str:
    remark = "seconds from `ready` to a window's start" if key == "ready_margin" else ""
    remark = _REMARKS.get((key, str(value)), remark)
    return f"{entry(key, value)}   # {remark}" if remark else entry(key, value)


def _tag_lines(site: Site, former: Settings, variables: Sequence[Variable]) -> Iterator[str]:
    """A tag keeps its other keys, such as a scale. Any node that is replaced stays as a comment."""
    needed = tagged_names(site.plant)
    for name in dict.fromkeys([*needed, *former]):
        old = former.get(name, "")
        if name in needed and _is_more_than_nodes(old):
            yield entry(name, old)
            continue
        kept = _folded(old) if isinstance(old, dict) else {"node": old} if old else {}
        found = _matches(site, name, variables) if name in needed else {}
        tag = kept | found if "node" in found else {}
        if any(tag.get(key) != value for key, value in kept.items()):
            yield f"# Before: {entry(name, old)}"
        if tag:
            yield entry(name, tag)
        elif name in needed:
            yield f"{entry(name, '')}   # choose its node from the output of `lempc browse`"


def _is_more_than_nodes(tag: object) -> bool:
    """Return whether a tag has a constant, a formula or a signal, which no name could suggest."""
    if not isinstance(tag, dict):
        return not isinstance(tag, str)
    has_table = any(isinstance(value, dict) for value in tag.values())
    return has_table or not _folded(tag).keys().isdisjoint(("value", "start", "index", "bit", "in"))


def _matches(site: Site, name: str, variables: Sequence[Variable]) -> dict[str, str]:
    """Return the node for each role of a tag that one node alone fits."""
    named = [each for each in variables if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", each.path)]
    fitting = {"node": [each for each in named if not each.writable] or named}
    if name in site.plant.inputs.names:
        fitting = {
            "node": [each for each in named if each.writable and each.type != "Boolean"],
            "readback": [
                each for each in named if not each.writable and each.words & _READBACK_WORDS
            ],
            "permit": [
                each for each in named if each.type == "Boolean" and each.words & _PERMIT_WORDS
            ],
        }
    return {key: nodes[0].node for key, nodes in fitting.items() if len(nodes) == 1}


def _relative(path: Path, folder: Path) -> str:
    same_drive = path.drive == folder.drive
    return (Path(os.path.relpath(path, folder)) if same_drive else path).as_posix()

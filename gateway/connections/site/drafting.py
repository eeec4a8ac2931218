"""A first site file, made from the variables that a server was seen to have."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.base.bundled import example_names
from gateway.connections.site.simulator_names import simulator_tags
from gateway.connections.site.site import Site

_READBACK_WORDS = {"pv", "readback", "feedback", "position", "actual"}
_PERMIT_WORDS = {"permit", "remote", "enable", "cascade"}
_USABLE_MARGIN = 300.0
"""Seconds in which a person can see `ready` and get to the valve."""
_PATH_KEYS = ("pki", "password_file", "user_certificate", "user_key")


@dataclass(frozen=True)
class Variable:
    path: str
    node: str
    """By namespace URI, which outlives a restart of the server."""
    type: str
    writable: bool
    value: str

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[a-z]+", self.path.lower()))


def draft_site(site: Site, variables: Sequence[Variable], folder: Path) -> str:
    """The text of a site file in `folder`. A tag is filled in only where one node alone fits."""
    plant = site.file.plant
    settings = {
        key: str(getattr(site.file.opcua, key)) for key in sorted(site.file.opcua.model_fields_set)
    }
    if site.file.opcua.security != "none":
        settings.setdefault("pki", site.file.opcua.pki)
    settings |= {
        key: _relative(site.resolve(settings[key]), folder) for key in _PATH_KEYS if key in settings
    }
    for key, fitting in (
        ("heartbeat", [each for each in variables if "heartbeat" in each.words and each.writable]),
        ("clock", [each for each in variables if each.node.endswith(";s=Plant.Time")]),
    ):
        settings |= {key: fitting[0].node} if len(fitting) == 1 and key not in settings else {}
    lines = [
        "plant = "
        f"{_quoted(plant if plant in example_names() else _relative(site.resolve(plant), folder))}",
        "",
        "[opcua]",
        *(
            f"{key} = {value if key == 'timeout' else _quoted(value)}"
            for key, value in settings.items()
        ),
        "",
        "[policy]",
        'hand_back = "confirm"   # an actuator stays out until its window is completed',
        f"ready_margin = {_usable_margin(site):g}   # seconds from `ready` to a window's start",
        "",
        "# Where a tag's unit is not the model's, add scale and offset: "
        "model = scale * tag + offset.",
        "[tags]",
        *(_tag_line(site, name, variables) for name in simulator_tags(site.plant)),
    ]
    return "\n".join(lines) + "\n"


def _usable_margin(site: Site) -> float:
    return max(site.plant.ready_margin, _USABLE_MARGIN)


def _tag_line(site: Site, name: str, variables: Sequence[Variable]) -> str:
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
    sure = {key: nodes[0].node for key, nodes in fitting.items() if len(nodes) == 1}
    key = name if name.isascii() else _quoted(name)
    if "node" not in sure:
        return f'{key} = ""   # choose its node from the output of `lempc browse`'
    return f"{key} = {{ {', '.join(f'{role} = {_quoted(node)}' for role, node in sure.items())} }}"


def _relative(path: Path, folder: Path) -> str:
    same_drive = path.drive == folder.drive
    return (Path(os.path.relpath(path, folder)) if same_drive else path).as_posix()


def _quoted(text: str) -> str:
    """JSON's escapes are TOML's too."""
    return json.dumps(text, ensure_ascii=False)

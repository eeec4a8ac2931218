"""OPC UA node ids as they are written in a site file."""

import base64
import contextlib
import json
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass

_FORM = re.compile(
    r"(?:ns\s*=\s*(?P<index>[0-9]{1,5})\s*;\s*|nsu\s*=\s*(?P<uri>[^;]+?)\s*;\s*)?"
    r"(?P<kind>[isgb])\s*=(?P<identifier>.+)",
    re.IGNORECASE | re.DOTALL,
)
Identifier = int | str | uuid.UUID | bytes
_READERS: dict[str, Callable[[str], Identifier]] = {
    "i": int,
    "s": str,
    "g": uuid.UUID,
    "b": base64.b64decode,
}


@dataclass(frozen=True)
class NodeAddress:
    namespace: int | str
    """An index, or a URI to look up on each connection."""
    identifier: Identifier
    text: str
    padding: str = ""
    """The white space after a string identifier. It is part of some, and a slip after others."""

    @classmethod
    def parse(cls, text: str) -> "NodeAddress":
        """A string identifier is taken as it stands, with any quotes or semicolons."""
        form = _FORM.fullmatch(text.strip())
        with contextlib.suppress(ValueError):
            if form:
                identifier = _READERS[form["kind"].lower()](form["identifier"])
                uri = form["uri"] and form["uri"].replace("%3B", ";")
                padding = text[len(text.rstrip()) :] if isinstance(identifier, str) else ""
                return cls(uri or int(form["index"] or 0), identifier, text.strip(), padding)
        raise ValueError(
            f"'{text}' is not a node id. "
            "Write it like nsu=urn:example:dcs;s=AI101.PV or ns=3;i=1001."
        )

    def __str__(self) -> str:
        return visibly(self.text + self.padding)


def visibly(node_id: str) -> str:
    """Quoted as in a site file, if a table or a terminal would lose some of it."""
    plain = node_id.isprintable() and node_id == " ".join(node_id.split())
    return node_id if plain else json.dumps(node_id)

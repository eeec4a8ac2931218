"""What earlier iCalendar files have said, and what this one adds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from gateway.connections.store.revisions import Revision


@dataclass(frozen=True)
class Ledger:
    booked: Collection[str] = ()
    """The keys that have been given a window."""
    known: Mapping[str, Revision] = field(default_factory=dict)
    news: dict[str, Revision] = field(default_factory=dict)

    def note(self, key: str, revision: Revision) -> None:
        if revision != self.known.get(key):
            self.news[key] = revision

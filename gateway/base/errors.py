"""The errors that users are meant to read. Each carries its exit status."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_NAMES_LISTED = 12


class GatewayError(Exception):
    """Something failed while running."""

    exit_status = 1


class BadInputError(GatewayError):
    """A file, an argument or a row makes no sense."""

    exit_status = 2


class UnsafeError(GatewayError):
    """The request is understood, but the plant could not be kept within its limits."""

    exit_status = 3

    def __init__(self, message: str, details: dict[str, object] | None = None) -> None:
        super().__init__(message)
        self.details = {"safe": False, "reason": message} | (details or {})


class LinkError(GatewayError):
    """The plant cannot be reached just now."""


class SwitchoverError(LinkError):
    """A call was lost with one server of a redundant pair, and the other is now in use."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, key or option in front of any complaint about bad input."""
    try:
        yield
    except BadInputError as error:
        raise type(error)(f"{place}: {error}") from None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that names what was probably meant, or else the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.strip().casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not choices:
        return "Remove it."
    more = ", ..." if len(choices) > _MOST_NAMES_LISTED else "."
    return f"Choose from: {', '.join(choices[:_MOST_NAMES_LISTED])}{more}"

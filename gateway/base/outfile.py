"""The files that a command writes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from gateway.base.errors import BadInputError


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` only if all goes well, so a failure loses nothing."""
    special = path.exists() and not path.is_file()
    draft = path if special else path.with_name(f".draft-{path.name}")
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.open("a").close()
        yield draft
        if not special:
            draft.replace(path)
    except OSError as error:
        raise BadInputError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        if not special:
            with contextlib.suppress(OSError):
                draft.unlink()

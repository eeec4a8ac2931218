"""The cache's folders: filled atomically, so that processes can share them, and kept small."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_MOST_FILES = 1000


def cache_path(kind: str, name: str) -> Path:
    root = os.environ.get("LEMPC_CACHE_DIR") or platformdirs.user_cache_path("lempc-gateway")
    return Path(root).absolute() / kind / name


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A path in a scratch folder. What is written there becomes `path`, whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, ignore_cleanup_errors=True) as scratch:
        draft = Path(scratch) / path.name
        yield draft
        draft.replace(path)
    with contextlib.suppress(OSError):
        files = [file for file in path.parent.iterdir() if file.is_file()]
        for file in sorted(files, key=lambda file: file.stat().st_mtime)[:-_MOST_FILES]:
            file.unlink()

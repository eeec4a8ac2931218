"""The last release, taken from this repository's history, to be run beside the code as it is."""

import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

RELEASE = "9260f30"
TODAY = Path(__file__).parents[1]
_PRODUCT = ("gateway", "plant_sim", "config", "migrations")


@contextlib.contextmanager
def released_tree() -> Iterator[Path]:
    """Yield a folder with the release's product. The benchmarks that run it stay today's."""
    archive = subprocess.check_output(["git", "archive", RELEASE, *_PRODUCT], cwd=TODAY)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        # Otherwise the first command would be timed with the compiling of its modules.
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield Path(folder)


def environment(tree: Path, cache: Path | str) -> dict[str, str]:
    """Return the environment in which `python -m gateway`, run outside any tree, is that tree's."""
    return os.environ | {"PYTHONPATH": str(tree), "LEMPC_CACHE_DIR": str(cache)}


def call_in(tree: Path, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a benchmark's function in a new process, whose `gateway` is that tree's."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, _import_from, (tree,)) as pool:
        return pool.submit(function, *arguments).result()


def _import_from(tree: Path) -> None:
    sys.path.insert(0, str(tree))
    import gateway

    assert Path(gateway.__file__).is_relative_to(tree), "the main script has imported `gateway`"

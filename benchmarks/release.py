"""designs, the worst step and an import, against release 5c0fc95"""

import io
import json
import os
import subprocess
import tarfile
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.bench import LEMPC
from benchmarks.problems import reactor_chain
from gateway.views.terminal import print_table

_RELEASE = "5c0fc95"
_ROOT = Path(__file__).parents[1]
_WINDOWS = 500


def main() -> None:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
        before, now = _measure(Path(old)), _measure(_ROOT)
    rows = (
        [key, *(f"{x:.3g}" for x in (before[key], now[key], before[key] / now[key]))] for key in now
    )
    print_table(("seconds", _RELEASE, "now", "ratio"), rows)


def _measure(tree: Path) -> dict[str, float]:
    """Each is a command of that tree, from its start to its exit, but for the step."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(tree), "LEMPC_CACHE_DIR": folder}

        def lempc(*words: str) -> tuple[float, dict]:
            began, command = time.perf_counter(), [*LEMPC, *words, "--json"]
            told = subprocess.check_output(
                command, cwd=folder, env=environment, stderr=subprocess.DEVNULL
            )
            return time.perf_counter() - began, json.loads(told)

        _write_inputs(Path(folder))
        lempc("design", "reactor")
        found = {
            "benzene: design": lempc("design", "benzene")[0],
            "benzene: design, cached": lempc("design", "benzene")[0],
            "chain: design with all in service": lempc("design", "chain.toml", "--offline", "")[0],
        }
        run = lempc("simulate", "chain.toml", "--duration", "1200")[1]
        assert run["fallbacks"] == run["limit_violations"] == 0
        found["chain: worst step"] = run["solve_ms"]["max"] / 1000
        seconds, imported = lempc("maintenance", "import", "site.toml", "orders.csv")
        assert imported["added"] == _WINDOWS
        print(
            "Now:" if tree == _ROOT else "Then:", imported["notices"] or "every window was judged"
        )
        return found | {f"reactor: import of {_WINDOWS} windows": seconds}


def _write_inputs(folder: Path) -> None:
    """No two of the windows are as long as each other."""
    lines = (f"{key} = {_inline(value)}\n" for key, value in reactor_chain().items())
    (folder / "chain.toml").write_text("".join(lines))
    (folder / "site.toml").write_text('plant = "reactor"\n')
    today = datetime.now(UTC).replace(microsecond=0)
    starts = {n: today + timedelta(days=2 + n) for n in range(_WINDOWS)}
    rows = (f"cooler,{start},{start + timedelta(minutes=30 + n)}\n" for n, start in starts.items())
    (folder / "orders.csv").write_text("actuator,start,end\n" + "".join(rows))


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(each)}' for key, each in value.items())} }}"
    return json.dumps(value)

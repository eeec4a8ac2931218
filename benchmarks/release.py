"""designs, the worst step and an import against the last release, and `gateway.api`"""

import json
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.bench import LEMPC
from benchmarks.old_release import RELEASE, TODAY, environment, released_tree
from benchmarks.problems import reactor_chain
from gateway.views.terminal import print_table

_WINDOWS = 500
_ROUNDS = 5
_BENZENE_SECONDS = 2000
_THROUGH_API = f"""
import json
from gateway.api import Scenario, load_plant, simulate
print(json.dumps(simulate(load_plant("benzene"), Scenario({_BENZENE_SECONDS})).summary()))
"""


def main() -> None:
    with released_tree() as old:
        before, now = _measure(old), _measure(TODAY)
        slowness = [_api_against_command(tree) for tree in (old, TODAY)]
    rows = (
        [key, *(f"{x:.3g}" for x in (before[key], now[key], before[key] / now[key]))] for key in now
    )
    print_table(("seconds", RELEASE, "now", "ratio"), rows)
    print("Benzene's step through gateway.api, as a multiple of the command's:")
    print("{:.2f} then, and {:.2f} now".format(*slowness))


def _api_against_command(tree: Path) -> float:
    """Neither is told a number of threads. They take turns, and each one's best run counts."""
    command = [*LEMPC, "simulate", "benzene", "--duration", str(_BENZENE_SECONDS), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        settings = environment(tree, folder).items()
        untold = {name: value for name, value in settings if not name.endswith("_NUM_THREADS")}

        def step_ms(words: list[str]) -> float:
            told = subprocess.check_output(words, cwd=folder, env=untold, stderr=subprocess.DEVNULL)
            return json.loads(told)["solve_ms"]["median"]

        program = [sys.executable, "-c", _THROUGH_API]
        rounds = [(step_ms(program), step_ms(command)) for _ in range(_ROUNDS)]
    by_api, by_command = map(min, zip(*rounds, strict=True))
    return by_api / by_command


def _measure(tree: Path) -> dict[str, float]:
    """Each is a command of that tree, from its start to its exit, but for the step."""
    with tempfile.TemporaryDirectory() as folder:

        def lempc(*words: str) -> tuple[float, dict]:
            began, command = time.perf_counter(), [*LEMPC, *words, "--json"]
            told = subprocess.check_output(
                command, cwd=folder, env=environment(tree, folder), stderr=subprocess.DEVNULL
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
            "Now:" if tree == TODAY else "Then:", imported["notices"] or "every window was judged"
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

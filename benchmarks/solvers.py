"""a control step, against do-mpc, plain CasADi, fatrop and the last release"""

from pathlib import Path
from typing import Any

from benchmarks.old_release import RELEASE, released_tree
from benchmarks.problems import COOLER_WINDOW, bare_benzene, bundled
from benchmarks.timing import CASADI, DO_MPC, FATROP, OURS, OURS_INTERPRETED, compare
from gateway.views.terminal import print_table

_HEADER = (
    "problem",
    "solver",
    "median ms",
    "do-mpc / this",
    "whole ms",
    "do-mpc / this",
    "worst, in medians",
    "profit",
    "beyond limits",
    "set-up s",
    "peak MB",
)
_RIVALS = (DO_MPC, CASADI, FATROP)


def main() -> None:
    with released_tree() as old:
        benzene = bare_benzene(), 45, ()
        print_table(_HEADER, _rows("benzene", benzene, (OURS, OURS_INTERPRETED), old))
        reactor = bundled("reactor"), 900, [COOLER_WINDOW]
        print_table(_HEADER, _rows("reactor", reactor, (OURS,), old))


def _rows(name: str, problem: tuple[Any, ...], ours: tuple[str, ...], old: Path) -> list[list[str]]:
    entries = {contender: (contender, *problem) for contender in (*_RIVALS, *ours)}
    entries |= {f"{contender}, {RELEASE}": (contender, *problem, old) for contender in ours}
    timings = dict(zip(entries, compare(*entries.values()), strict=True))
    peer = timings[DO_MPC].median_ms
    rows = []
    for contender, t in timings.items():
        figures = (
            f"{t.median_ms:.2f} {peer / t.median_ms:.1f} {t.whole_ms:.2f} {peer / t.whole_ms:.1f} "
            f"{t.worst_in_medians:.1f} {t.profit:.2f} {t.excess:.1e} {t.set_up_s:.1f} "
            f"{t.peak_mb:.0f}"
        )
        rows.append([name, contender, *figures.split()])
    return rows

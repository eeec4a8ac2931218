import argparse
import importlib
import os
import platform
from pathlib import Path

USUAL = (
    *("solvers", "scaling", "release", "cycle", "windows", "rides", "lag"),
    *("responses", "identification", "prognosis"),
)
LONG = (
    *("history", "soak", "uncertain", "inside", "generated", "safety", "tennessee", "corpus"),
    *("services", "verdicts", "memory", "anytown"),
)
NAMES = USUAL + LONG

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "names",
        nargs="*",
        help=f"by default {', '.join(USUAL)}; or {', '.join(LONG)}. "
        "After corpus may come the names of its rounds or plants, "
        "and after anytown comes the path of its EPANET file",
    )
    names = parser.parse_args().names or list(USUAL)
    arguments = {}
    if "anytown" in names:
        after = names.index("anytown") + 1
        if after == len(names) or not Path(names[after]).is_file():
            parser.error("after anytown comes the path of its EPANET file: see docs/switched.md")
        arguments["anytown"] = [Path(names.pop(after))]
    if "corpus" in names:
        choices = importlib.import_module("benchmarks.corpus").choices()
        arguments["corpus"] = [[name for name in names if name in choices]]
        names = [name for name in names if name not in choices]
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {module.__doc__.splitlines()[0]}\n")
        module.main(*arguments.get(name, ()))

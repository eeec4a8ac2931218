import argparse
import importlib
import os
import platform

NAMES = (
    "solvers",
    "scaling",
    "design",
    "cycle",
    "windows",
    "rides",
    "lag",
    "responses",
    "identification",
    "prognosis",
    "history",
    "soak",
    "uncertain",
    "inside",
    "generated",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join(NAMES)}; by default all but the last five"
    )
    names = parser.parse_args().names or NAMES[:-5]
    if unknown := set(names) - set(NAMES):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {module.__doc__}\n")
        module.main()

"""`lempc design`, from process start to exit"""

import os
import subprocess
import tempfile
import time

from benchmarks.bench import LEMPC


def main() -> None:
    for plant in ("reactor", "benzene"):
        with tempfile.TemporaryDirectory() as cache:
            uncached, cached = (_seconds(plant, cache) for _ in range(2))
        print(f"{plant}: {uncached:.1f} s with an empty cache, {cached:.1f} s cached")


def _seconds(plant: str, cache: str) -> float:
    began = time.perf_counter()
    command = [*LEMPC, "design", plant]
    subprocess.run(
        command, env=os.environ | {"LEMPC_CACHE_DIR": cache}, check=True, capture_output=True
    )
    return time.perf_counter() - began

"""Tennessee Eastman from step test to control, for three noise seeds"""

import subprocess

from benchmarks.bench import LEMPC


def main() -> None:
    for seed in range(3):
        print(f"Seed {seed}", flush=True)
        subprocess.run([*LEMPC, "tennessee", "--seed", str(seed)], check=True)

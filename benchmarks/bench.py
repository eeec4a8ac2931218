"""A simulator in a process of its own, with a site that points at it."""

import contextlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from gateway.connections.site.site import Site, load_site

LEMPC = sys.executable, "-m", "gateway"
_SITE = """plant = "{plant}"
[opcua]
endpoint = "{endpoint}"
security = "none"
timeout = 30
[policy]
solve_deadline = 30
resume_cycles = 1
"""


@contextlib.contextmanager
def simulated_site(plant: str, *options: str) -> Iterator[Site]:
    command = [*LEMPC, "sim", plant, "--endpoint", "opc.tcp://127.0.0.1:0", *options]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as simulator,
    ):
        try:
            assert simulator.stderr is not None
            endpoint = re.findall(r"opc\.tcp://\S+", simulator.stderr.readline())[0]
            path = Path(folder, "site.toml")
            path.write_text(_SITE.format(plant=plant, endpoint=endpoint))
            yield load_site(path)
        finally:
            simulator.terminate()

"""The product as users get it: installed in a clean environment, away from the source."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support.processes import ROOT


def call(*command, cwd=None):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel():
    call(sys.executable, "-m", "build", "--outdir", Path("dist").resolve(), ROOT)
    return next(Path("dist").glob("*.whl"))


def git_url():
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("source", "arguments", "actuator"), [(wheel, [], "Q4"), (git_url, ["reactor"], "cooler")]
)
def test_the_demo_runs_after_installing_from(source, arguments, actuator):
    venv.create("clean")
    scripts = Path("clean", "Scripts" if os.name == "nt" else "bin").resolve()
    pip = sys.executable, "-m", "pip", "--python", scripts / "python"
    call(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", source())

    summary = call(scripts / "lempc", "demo", *arguments)

    for line in (f"window of {actuator} +done", "fallbacks +0", "cycles beyond a limit +0"):
        assert re.search(line, summary), summary
    assert Path("lempc-demo/run-1/demo.png").read_bytes().startswith(b"\x89PNG")

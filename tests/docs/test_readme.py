"""The README's commands, and the product as users get it: installed, away from the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gateway.base.bundled import bundled_folder
from gateway.connections.site.site_file import DEFAULT_ENDPOINT
from tests.support.manual import commands
from tests.support.processes import ROOT, WINDOWS, free_port

COMMANDS = commands("README.md")


def call(*command, cwd=None):
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MAKEFLAGS", "ARGS")}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_demo(summary, actuator, folder):
    for line in (f"window of {actuator} +done", "fallbacks +0", "cycles beyond a limit +0"):
        assert re.search(line, summary), summary
    assert Path(folder, "lempc-demo/run-1/demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.timeout(900)
@pytest.mark.skipif(WINDOWS, reason="needs make")
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
@pytest.mark.long
def test_make_sets_itself_up_and_the_demo_also_runs_from_a_wheel_and_a_git_url():
    demo, tests = (each for each in COMMANDS if each[0] == "make")
    for name in call(
        "git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).split():
        if (ROOT / name).is_file():
            Path("source", name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, Path("source", name))
    venv = Path("clean").resolve()

    summary = call(*demo, f"PYTHON={sys.executable}", f"VENV={venv}", cwd="source")
    assert_demo(summary, "Q4", "source")
    # This test is itself run by it.
    assert re.search(r"(?s)pip install.*-m pytest", call(*tests, "--dry-run", cwd="source"))

    call(sys.executable, "-m", "build", "--outdir", Path("dist").resolve(), "source")
    shutil.rmtree("source")
    [in_readme] = (each for each in COMMANDS if each[:2] == ["lempc", "demo"])
    for number, source in enumerate((*Path("dist").glob("*.whl"), f"git+{ROOT.as_uri()}")):
        call(venv / "bin/pip", "install", "--force-reinstall", "--no-deps", source)
        (folder := Path(f"from-{number}")).mkdir()
        options = "--speed", 100, "--duration", 180, "--console", 0
        summary = call(venv / "bin/lempc", *in_readme[1:], *options, cwd=folder)
        assert_demo(summary, "cooler", folder)
    assert number == 1


@pytest.mark.long
def test_the_other_commands_work_on_a_port_of_the_tests(lempc, start):
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    site = (bundled_folder("config") / "reactor.site.toml").read_text(encoding="utf-8")
    Path("site.toml").write_text(site.replace(DEFAULT_ENDPOINT, endpoint).replace(".toml", ""))
    for words in (each[1:] for each in COMMANDS if each[0] == "lempc" and each[1] != "demo"):
        on_site = ["site.toml" if word == "reactor" else word for word in words]
        if words[0] == "sim":
            start(*words, "--endpoint", endpoint).says(re.escape(endpoint))
        elif words[0] == "run":
            (gateway := start(*on_site, "--no-console")).says("In control")
        else:
            result = lempc(*(on_site if words[0] == "maintenance" else words))

    assert re.search(r"Booked window 1: cooler.*\nSafe", result.out)
    gateway.stop()
    assert all(Path(name).stat().st_size for name in ("reactor-design.png", "run.png"))

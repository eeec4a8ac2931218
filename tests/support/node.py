"""Servers written on node-opcua, a stack that shares no code with ours."""

import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import pytest

# The last release that runs on Node.js 18, which is Debian 12's.
NODE_OPCUA = "node-opcua@2.182.2"
OPTIONS = "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"


def on_path(program):
    return shutil.which(program) or pytest.fail(f"{program} is not on PATH: install Node.js.")


@pytest.fixture(scope="session")
def node_modules():
    """Installed once, inside the Python environment."""
    folder = Path(sys.prefix, NODE_OPCUA)
    with filelock.FileLock(f"{folder}.lock"):
        if not (folder / "installed").exists():
            install = on_path("npm"), "install", NODE_OPCUA, "--prefix", folder, *OPTIONS
            subprocess.run(install, check=True)
            (folder / "installed").touch()
    return folder / "node_modules"


@pytest.fixture
def node_server(node_modules, start):
    """Starts a script in this folder, and waits until it listens."""

    def begin(script, *arguments):
        program = [on_path("node"), Path(__file__).with_name(script)]
        server = start(*arguments, program=program, env={"NODE_PATH": str(node_modules)})
        server.says("listening")
        return server

    return begin

"""The `lempc` command, in this process or in one of its own."""

import contextlib
import json
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from gateway.cli.main import main

ROOT = Path(__file__).parents[2]
WINDOWS = sys.platform == "win32"
LEMPC = sys.executable, "-m", "tests.support.signalled" if WINDOWS else "gateway"


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def lempc(monkeypatch, capsys):
    """Runs a command here, and checks its exit status."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["lempc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        result = Result(ended.value.code or 0, *capsys.readouterr())
        assert result.status == status, result
        return result

    handlers, on_term = logging.root.handlers[:], signal.getsignal(signal.SIGTERM)
    yield run
    logging.root.handlers[:] = handlers
    signal.signal(signal.SIGTERM, on_term)


class Program:
    def __init__(self, command, env=None):
        self._signal_file = Path(f"signal-{id(self)}").resolve()
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {"LEMPC_TEST_SIGNAL": str(self._signal_file)} | (env or {}),
        )
        self._lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def output(self):
        return "".join(self._lines)

    def says(self, pattern, times=1, timeout=200):
        """Waits for the pattern to have been printed that often, and returns its last match."""

        def found():
            alive = self._reader.is_alive()
            matches = list(re.finditer(pattern, self.output))
            assert alive or len(matches) >= times, f"ended without {pattern!r}:\n{self.output}"
            return len(matches) >= times and matches[-1]

        return eventually(found, f"the output {pattern!r}", timeout)

    def ends(self):
        status = self.process.wait(120)
        self._reader.join(30)
        return status

    def stop(self, how=signal.SIGTERM):
        if WINDOWS:
            self._signal_file.write_text(str(int(how)))
        else:
            self.process.send_signal(how)
        assert self.ends() == 0, self.output
        assert "Traceback" not in self.output

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.append(line)


@pytest.fixture
def start():
    """Starts `lempc` with some arguments, or another `program`, and kills it after the test."""
    started = []

    def begin(*arguments, env=None, program=LEMPC):
        started.append(Program([*program, *arguments], env))
        return started[-1]

    yield begin
    for each in started:
        each.process.kill()
        each.ends()
        print(each.process.args, each.output, sep="\n")


def eventually(condition, what="", timeout=200):
    """A condition that is slow to check is checked less often, to leave the cores to the rest."""
    deadline = time.monotonic() + timeout
    while True:
        began = time.monotonic()
        if result := condition():
            return result
        assert began < deadline, f"gave up waiting for {what or condition}"
        time.sleep(min(0.05 + 5 * (time.monotonic() - began), 0.4))


def free_port():
    with contextlib.closing(socket.create_server(("127.0.0.1", 0))) as probe:
        return probe.getsockname()[1]

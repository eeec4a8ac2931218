"""A real PostgreSQL server on loopback."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.processes import free_port

DATABASES = os.environ.get("LEMPC_DATABASES", "sqlite postgresql").split()
# PostgreSQL refuses to run as root.
AS_USER = {"user": "nobody"} if hasattr(os, "geteuid") and os.geteuid() == 0 else {}


class Postgres:
    def __init__(self, programs, folder):
        self._programs, self._folder, self.port = programs, folder, free_port()
        self.url = f"postgresql://lempc@127.0.0.1:{self.port}/postgres"
        self._call("initdb", "-D", "data", "-U", "lempc", "-A", "trust", "-E", "UTF8", "--no-sync")

    def start(self):
        # A zone far from UTC shows up any time that is read in the session's zone.
        options = f"-h 127.0.0.1 -p {self.port} -k '' -c timezone=JST-9"
        self._call("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def stop(self, check=True):
        self._call("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop", check=check)

    def _call(self, program, *arguments, check=True):
        command = [self._programs / program, *arguments]
        subprocess.run(command, cwd=self._folder, check=check, stdout=subprocess.DEVNULL, **AS_USER)


@pytest.fixture(scope="session")
def postgres_programs():
    """Debian keeps the server's programs off PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        pytest.fail("initdb is not on PATH: install PostgreSQL's server.")
    return Path(found).resolve().parent


@pytest.fixture
def postgres(postgres_programs):
    with tempfile.TemporaryDirectory() as folder:
        if AS_USER:
            shutil.chown(folder, **AS_USER)
        server = Postgres(postgres_programs, folder)
        server.start()
        yield server
        server.stop(check=False)


@pytest.fixture(params=DATABASES)
def database_url(request):
    if request.param == "sqlite":
        return "sqlite:///site.db"
    return request.getfixturevalue(request.param.replace("postgresql", "postgres")).url

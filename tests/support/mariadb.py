"""A real MariaDB server on loopback, for `make mariadb`."""

import getpass
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from tests.support.processes import free_port


@pytest.fixture(scope="session")
def mariadb_server():
    """Its administrator's connection."""
    server = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not server:
        pytest.fail("mariadbd is not on PATH: install MariaDB's server.")
    with tempfile.TemporaryDirectory() as folder:
        port = free_port()
        common = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        install = ["mariadb-install-db", *common, "--auth-root-authentication-method=normal"]
        subprocess.run([*install, "--skip-test-db"], check=True, stdout=subprocess.DEVNULL)
        # Latin-1 and a zone far from UTC show up whatever is left to the server's defaults.
        options = ["--character-set-server=latin1", "--default-time-zone=+09:00"]
        options += ["--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"]
        with subprocess.Popen([server, *common, *options]) as process:
            try:
                with _connect(process, port) as root:
                    root.exec_driver_sql("CREATE USER lempc@localhost")
                    yield root
            finally:
                process.kill()


@pytest.fixture
def mariadb(mariadb_server):
    """An empty database, and an account with no rights beyond it."""
    name, port = f"site{uuid.uuid4().hex}", mariadb_server.engine.url.port
    mariadb_server.exec_driver_sql(f"CREATE DATABASE {name}")
    mariadb_server.exec_driver_sql(f"GRANT ALL ON {name}.* TO lempc@localhost")
    return SimpleNamespace(url=f"mysql+pymysql://lempc@127.0.0.1:{port}/{name}")


def _connect(process, port):
    engine = sa.create_engine(f"mysql+pymysql://root@127.0.0.1:{port}", poolclass=sa.NullPool)
    while process.poll() is None:
        try:
            return engine.connect()
        except sa.exc.OperationalError:
            time.sleep(0.1)
    pytest.fail("MariaDB did not start.")

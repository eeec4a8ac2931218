import pytest

from tests.support.moody_dcs import MoodyDcs


@pytest.fixture(scope="session")
def _moody_server():
    """One for all, since a server takes seconds to start."""
    server = MoodyDcs()
    server.start()
    server.furnish()
    yield server
    server.stop(patience=1)  # Nothing comes after it.


@pytest.fixture
def moody(_moody_server):
    _moody_server.calm_down()
    yield _moody_server
    assert _moody_server.violations == []

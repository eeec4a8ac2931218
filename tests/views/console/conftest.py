"""The tests of a module share one browser, and any gateway. None relies on another's doings."""

import contextlib

import pytest

from tests.support.browser import chromium, watched_page
from tests.support.console import running, served


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda site: stack.enter_context(served(site))


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """Whatever else a test does, no script may fail and nothing may be asked of another host."""
    opened = watched_page(browser)
    # A small screen costs less to draw.
    opened.set_viewport_size({"width": 900, "height": 600})
    yield opened
    opened.context.close()
    # The browser logs each refusal and each lost call, which many tests bring about.
    assert [each for each in opened.errors if "Failed to load resource" not in each] == []


@pytest.fixture(scope="module")
def shared_station(tmp_path_factory):
    with running(tmp_path_factory.mktemp("station")) as station:
        yield station


@pytest.fixture
def station(shared_station):
    shared_station.in_control()
    return shared_station

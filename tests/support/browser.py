"""Headless Chromium, and an HTTP client for the console."""

import asyncio
import base64
import contextlib
import http.client
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from urllib.parse import urlsplit

import pytest
from asyncua import Client, ua

NAMES = ("chromium", "chromium-browser", "google-chrome")


@contextlib.contextmanager
def chromium():
    """While it is open, this thread has an event loop."""
    from playwright.sync_api import expect, sync_playwright

    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    assert program, "Install Chromium, or put the path of its program in CHROMIUM."
    expect.set_options(timeout=200_000)
    with sync_playwright() as playwright:
        # No name resolves, so the browser can reach nothing but our own servers.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        browser = playwright.chromium.launch(
            executable_path=program, args=[*offline, "--disable-gpu"]
        )
        yield browser
        browser.close()


def watched_page(browser):
    """`page.errors` has what the browser's console showed, and any request for another host."""
    opened = browser.new_page(viewport={"width": 1440, "height": 900})
    opened.set_default_timeout(200_000)
    errors = opened.errors = []
    opened.on("console", lambda line: line.type == "error" and errors.append(line.text))
    opened.on("pageerror", lambda error: errors.append(str(error)))
    opened.on(
        "request",
        lambda r: urlsplit(r.url).hostname not in ("127.0.0.1", None) and errors.append(r.url),
    )
    return opened


@pytest.fixture
def page():
    with chromium() as browser:
        yield watched_page(browser)


def tab_to(target):
    """Reach an element by the Tab key from the one before it, and return the keyboard."""
    keyboard = target.page.keyboard
    # An answer that comes between the two keys may put a new element in the way.
    for _ in range(3):
        target.press("Shift+Tab")
        keyboard.press("Tab")
        if target.evaluate("it => it === document.activeElement"):
            return keyboard
    raise AssertionError(f"Tab passes over {target}")


def press(within, name):
    """Press a button by keyboard."""
    tab_to(within.get_by_role("button", name=name, exact=True)).press("Enter")


def type_into(field, text):
    """Replace a field's text by keyboard, and return the keyboard."""
    keyboard = tab_to(field)
    keyboard.press("ControlOrMeta+a")
    keyboard.press("Delete")
    keyboard.insert_text(text)
    return keyboard


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Api:
    def __init__(self, url, login=None, tls=None):
        self.url, self._tls = url, tls
        self._headers = (
            {"authorization": f"Basic {base64.b64encode(login.encode()).decode()}"} if login else {}
        )

    def __call__(self, method, path, body=None, status=200, **headers):
        headers = self._headers | {key.replace("_", "-"): value for key, value in headers.items()}
        if isinstance(body, dict):
            body, headers["content-type"] = json.dumps(body), "application/json"
        address = "127.0.0.1", urlsplit(self.url).port
        connection = (
            http.client.HTTPSConnection(*address, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(*address)
        )
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            answer = Answer(response.status, response.headers, response.read())
        finally:
            connection.close()
        assert status in (None, answer.status), answer
        return answer

    def get(self, path):
        return self("GET", path).json


def scada_reads(endpoint, *names):
    async def read():
        async with Client(endpoint, timeout=30, watchdog_intervall=30) as client:
            index = await client.get_namespace_index("urn:lempc:gateway")
            nodes = [client.get_node(ua.NodeId(name, index)) for name in names]
            with pytest.raises(ua.UaStatusCodeError):
                await nodes[0].write_value("control")
            values = [await node.read_data_value(raise_on_bad_status=False) for node in nodes]
            return [(each.Value.Value, each.StatusCode.is_good()) for each in values]

    # A browser test has an event loop of its own on this thread.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, read()).result()

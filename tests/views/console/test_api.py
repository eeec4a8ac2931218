"""The console's own server on a real socket, with no gateway behind it."""

import io
import ssl
from dataclasses import replace

import pytest

from gateway.base.errors import BadInputError
from gateway.connections.opcua.pki import Pki
from gateway.connections.store.database import Database
from gateway.connections.store.records import Event
from gateway.views.console.settings import console_settings, users_of
from tests.support.browser import Api
from tests.support.history import ORIGIN, cycle, record
from tests.support.plants import write_site

WINDOW = {"actuator": "pump", "start": "2067-03-01 09:00", "end": "+1min"}


def test_the_calendar_limits_and_history_over_http(serve):
    site = write_site(extra='timezone = "Europe/Berlin"')
    api = Api(serve(site))
    assert api("GET", "/healthz", status=503).json == {"health": "starting"}
    assert b'lempc_up{plant="tank"} 0.0' in api("GET", "/metrics").body
    assert {"/api/windows/{window_id}/cancel", "/api/trends"} <= api.get("/openapi.json")[
        "paths"
    ].keys()

    assert api.get("/api/plant")["cost_unit"] == ""
    verdict = api("POST", "/api/windows/verdict", WINDOW).json
    assert verdict["safe"]
    assert verdict["expected_cost"] == pytest.approx(60 * (6.6 - 2.5), rel=0.15)
    assert api.get("/api/windows") == []
    booked = api("POST", "/api/windows", WINDOW | {"note": "a\0\ud800b"}, status=201).json
    assert (booked["starts_at"], booked["note"]) == ("2067-03-01T08:00:00+00:00", "a?b")
    api("PATCH", "/api/windows/1", {"start": "2067-03-02T08:00Z"})
    assert [row["ends_at"] for row in api.get("/api/windows?start=2067-03-02")] == [
        "2067-03-02T08:01:00+00:00"
    ]
    assert api.get("/api/windows?end=2067-03-02") == []
    exported = api("GET", "/api/calendar.ics").body
    assert api("POST", "/api/calendar?dry_run=true", exported).json["unchanged"] == 1
    odd = api("GET", "/api/calendar.csv").body.replace(b"start,end", b"On site,Off site")
    columns = "column=start%3DOn+site&column=end%3DOff+site"
    assert api("POST", f"/api/calendar?dry_run=true&{columns}", odd).json["unchanged"] == 1
    api("POST", "/api/windows/1/cancel")
    api("PUT", "/api/limits/level", {"max": 8})
    api("PUT", "/api/limits/level", {"max": 7})
    assert api.get("/api/limits") == {"level": {"min": None, "max": 7}}

    for method, path, body, cause in (
        ("POST", "/api/windows", WINDOW | {"actuator": "pmup"}, "Did you mean 'pump'"),
        ("POST", "/api/windows", WINDOW | {"froce": True}, "froce"),
        ("POST", "/api/windows/1/complete", None, "cancelled already"),
        ("GET", f"/api/windows/{10**30}", None, "no window"),
        ("PUT", "/api/limits/level", {"max": 11}, "only be narrowed"),
        ("PUT", "/api/limits/level", {"max": float("nan")}, "finite"),
        ("GET", "/api/trends?start=03/04/2067", None, "only one way"),
        ("GET", "/api/trends?name=levle", None, "Did you mean 'level'"),
        ("POST", "/api/calendar", b"actuator,start,end\npump,x,y", "line 2"),
    ):
        assert cause in api(method, path, body, status=422).json["detail"]
    trail = api.get("/api/audit")
    assert [line["action"] for line in trail] == ["limit", "limit", "cancel", "move", "book"]
    assert (trail[0]["before"], trail[0]["after"]) == ({"high": 8}, {"high": 7})
    assert {line["who"] for line in trail} == {"console at 127.0.0.1"}

    with Database(site) as database:
        record(database, [cycle(n / 4, level=9 if n == 777 else 4) for n in range(1200)])
    span = "start=2023-11-14T20:00Z&end=2023-11-14T20:05Z"
    level = api.get(f"/api/trends?{span}&name=level&points=20")["series"]["level"]
    assert (len(level["high"]) <= 20, level["high"].count(9), set(level["low"])) == (True, 1, {4})
    assert api("GET", f"/api/history.csv?{span}").body.count(b"\n") == 1201


def test_another_site_cannot_make_a_change_and_a_request_has_a_limit(serve):
    url = serve(write_site())
    api, change = Api(url), ("PUT", "/api/limits/level", {"max": 8})
    for headers in (
        {"origin": "http://elsewhere.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec_fetch_site": "same-site"},
        {"host": "rebound.example", "origin": "http://rebound.example"},
    ):
        api(*change, status=403, **headers)
    api("GET", "/api/status", status=403, host="rebound.example")
    api("POST", "/api/windows", status=413, content_length=str(2**20))
    api("POST", "/api/calendar", status=413, content_length=str(2**25))
    assert api.get("/api/limits") == {}
    api(*change, origin=url.rstrip("/"))
    assert "frame-ancestors 'none'" in api("GET", "/").headers["content-security-policy"]


def test_beyond_loopback_it_will_not_start_without_users():
    site = write_site(extra='[console]\nhost = "0.0.0.0"')
    with pytest.raises(BadInputError, match=r"needs a login.*lempc user add"):
        console_settings(site)
    users_of(site).set("day", "viewer", "long enough")
    settings = console_settings(site)
    users_of(site).path.unlink()
    assert settings.needs_login
    assert not replace(settings, host="::1").needs_login


@pytest.mark.long
def test_roles_over_tls(serve, lempc, monkeypatch):
    identity = Pki(write_site().folder / "pki").identity("console")
    pem = ssl.DER_cert_to_PEM_cert(identity.certificate.read_bytes())
    identity.certificate.with_name("console.crt").write_text(pem)
    site = write_site(
        extra='[console]\ncertificate = "pki/own/console.crt"\nkey = "pki/own/console.pem"'
    )
    for name, role in (("day", "operator"), ("wall", "viewer")):
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{name} password\n"))
        lempc("user", "add", site.path, name, "--role", role)
    assert "password" not in users_of(site).path.read_text()
    tls = ssl.create_default_context(cadata=pem)
    tls.check_hostname, tls.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
    url = serve(site)
    nobody, viewer, operator, guesser = (
        Api(url, login, tls) for login in (None, "wall:wall password", "day:day password", "day:x")
    )
    nobody("GET", "/healthz", status=503)
    for path, methods in nobody.get("/openapi.json")["paths"].items():
        filled = path.format(window_id=1, work_id=1, name="level", ending="csv")
        for method in methods if path not in ("/healthz", "/api/session") else ():
            nobody(method.upper(), filled, status=401)
            if method != "get":
                viewer(method.upper(), filled, status=403)
    operator("PUT", "/api/limits/level", {"max": 8})
    assert [line["who"] for line in viewer.get("/api/audit")] == ["day"]
    lempc("user", "remove", site.path, "day")
    operator("GET", "/api/status", status=401)
    assert 429 in [guesser("GET", "/api/status", status=None).status for _ in range(11)]


@pytest.mark.long
def test_pages_edits_and_past_limits_on_postgresql(serve, postgres):
    site = write_site(extra=f'database = "{postgres.url}"')
    api = Api(serve(site))
    api("PATCH", "/api/limits/level", {"max": "8,5"})
    api("PATCH", "/api/limits/level", {"min": 1, "seen": {"max": 9}}, status=412)
    api("PATCH", "/api/limits/level", {"min": 1, "seen": {"max": 8.5}})
    assert api.get("/api/waiting-limits") == {"level": {"min": 1, "max": 8.5}}
    newer, older = api.get("/api/audit?q=LIMIT")
    assert api.get(f"/api/audit?before={newer['uid']}") == [older]

    narrowed = {"seen": {"limits": [{"name": "level", "upper": 8}]}}
    cycles = [replace(cycle(n), briefing=narrowed if n >= 300 else None) for n in range(600)]
    events = [Event("tank", cycles[0].time, "info", "x", text) for text in ("At 5%.", "At 50.")]
    with Database(site) as database:
        record(database, [*cycles, *events])
    assert [each["message"] for each in api.get("/api/events?q=at+5%25")] == ["At 5%."]
    assert api.get("/api/events?q=%00&before=%00") == []
    span = "start=2023-11-14T20:00Z&end=2023-11-14T20:10Z"
    limits = api.get(f"/api/trends?{span}&name=level")["limits"]
    assert limits == {"level": [[ORIGIN, 0, 10], [ORIGIN + 300, 0, 8]]}

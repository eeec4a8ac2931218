"""Notices to mail servers and webhooks that refuse, dawdle and redirect."""

import json
import logging
import random
import threading
import time

import pytest

from gateway.connections.notify import outbox
from gateway.connections.notify.destinations import destinations
from gateway.connections.notify.notifier import Notifier
from gateway.model.alarm import Notice
from tests.support.mail import mail_server
from tests.support.plants import write_site
from tests.support.processes import eventually, free_port

SAFE = Notice("pump is safe to isolate", "Go ahead.", "info", about="pump")
STOP = Notice("do not isolate pump", "Stop.", "alarm", about="pump")
ALARM = Notice("alarm", "It is hot.", "alarm")
ANN, GONE, BOB = (f"{name}@plant.example" for name in ("ann", "gone", "bob"))


@pytest.fixture
def mail():
    with mail_server() as server:
        yield server


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(outbox, "_FIRST_PAUSE", 0.02)
    monkeypatch.setattr(outbox, "_LONGEST_PAUSE", 0.1)


def notifier_for(*urls):
    site = write_site(extra=f"[notify]\nurls = {json.dumps(urls)}")
    return Notifier(site, destinations(site))


def titles(bodies):
    return [each["title"].removeprefix("tank: ") for each in bodies]


@pytest.mark.long
@pytest.mark.parametrize(
    "query",
    [
        f"to={ANN},{GONE},{BOB}",
        f"to={ANN},{BOB}&cc={GONE}",
        f"to={GONE}&cc={ANN}&bcc={BOB},{ANN}",
    ],
)
def test_a_dead_address_costs_the_others_nothing(mail, query):
    mail.refusals[GONE] = 550
    with notifier_for(mail.url(query)) as notifier:
        notifier.send(SAFE)
        eventually(lambda: mail.asked_for.count(GONE) >= 3)
        eventually(lambda: mail.subjects[ANN] and mail.subjects[BOB])
        notifier.send(STOP)
        for address in (ANN, BOB):
            mail.hears(address, STOP.title)
        cause = "the mail server refuses the address, with SMTP 550"
        assert f"to {GONE} of notify.urls 1 (mailto): {cause}." in notifier.trouble
        assert ANN not in notifier.trouble
        tries = mail.asked_for.count(GONE)
        eventually(lambda: mail.asked_for.count(GONE) >= tries + 2)
        del mail.refusals[GONE]
        eventually(lambda: not notifier.trouble)
    both = [f"tank: {SAFE.title}", f"tank: {STOP.title}"]
    assert mail.subjects == {ANN: both, BOB: both, GONE: both[1:]}


@pytest.mark.long
def test_a_webhook_that_takes_longer_than_apprise_waits_gets_each_notice_once(webhook):
    webhook.judge = lambda body: time.sleep(4.5 * ("safe" in body["title"])) or 200
    with notifier_for(f"json://{webhook.address}") as notifier:
        notifier.send(SAFE)
        eventually(lambda: webhook.tried)
        notifier.send(STOP)
        webhook.hears(STOP.title)
        assert notifier.trouble == ""
    assert titles(webhook.tried) == [SAFE.title, STOP.title]


def test_a_notice_that_is_always_refused_holds_up_no_other(webhook):
    webhook.judge = lambda body: 400 if "hot" in body["message"] else 200
    with notifier_for(f"json://{webhook.address}") as notifier:
        notifier.send(ALARM)
        eventually(lambda: notifier.trouble)
        notifier.send(Notice("second", "It is cold.", "alarm"))
        notifier.send(STOP)
        eventually(lambda: len(webhook.received) == 2)
        assert "it answers HTTP 400 Bad Request" in notifier.trouble
    assert sorted(titles(webhook.received)) == [STOP.title, "second"]


def test_a_word_overtakes_one_that_hangs_and_is_said_again_after_it(webhook, monkeypatch):
    monkeypatch.setattr(outbox, "_SAME_TOPIC_SECONDS", 0.05)
    let_go = threading.Event()
    webhook.judge = lambda body: ("safe" in body["title"] and not let_go.wait(90)) or 200
    with notifier_for(f"json://{webhook.address}") as notifier:
        notifier.send(SAFE)
        eventually(lambda: webhook.tried)
        notifier.send(STOP)
        webhook.hears(STOP.title)
        let_go.set()
        webhook.hears(STOP.title, times=2)
    assert titles(webhook.received) == [STOP.title, SAFE.title, STOP.title]


def test_a_flood_of_alarms_during_an_outage_does_not_push_out_a_word(webhook):
    webhook.status, webhook.answering = 503, threading.Event()
    with notifier_for(f"json://{webhook.address}") as notifier:
        notifier.send(ALARM)
        eventually(lambda: webhook.tried)
        notifier.send(STOP)
        for _ in range(250):
            notifier.send(ALARM)
        webhook.status = 200
        webhook.answering.set()
        webhook.hears(STOP.title)
    assert STOP.title in titles(webhook.tried[:2])


def test_a_word_that_is_retracted_is_not_tried_again(webhook):
    webhook.judge = lambda body: 503 if "safe" in body["title"] else 200
    with notifier_for(f"json://{webhook.address}") as notifier:
        notifier.send(SAFE)
        eventually(lambda: notifier.trouble)
        notifier.retract("pump")
        eventually(lambda: notifier.send(ALARM) or not notifier.trouble)
        tried = len(webhook.tried)
    assert SAFE.title not in titles(webhook.tried[tried:])


@pytest.mark.parametrize("seed", range(4))
def test_the_last_word_on_each_actuator_is_the_true_one(webhook, monkeypatch, seed):
    monkeypatch.setattr(outbox, "_TURN_SECONDS", 0.005)
    monkeypatch.setattr(outbox, "_SAME_TOPIC_SECONDS", 0.02)
    words, moods, last = random.Random(seed), random.Random(seed), {}

    def moody(_):
        time.sleep(moods.choice([0, 0, 0.01, 0.06]))
        return moods.choice([200, 200, 503])

    webhook.judge = moody
    with notifier_for(f"json://{webhook.address}") as notifier:
        for number in range(30):
            name = words.choice(["pump", "valve", "fan"])
            last[name] = f"{name} {number}"
            notifier.send(Notice(last[name], "News.", "info", about=name))
            time.sleep(words.choice([0, 0.01]))
        eventually(lambda: not any(each.undelivered for each in notifier._outboxes))
    assert {title.split()[0]: title for title in titles(webhook.received)} == last


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_a_failure_with_its_cause(webhook, status, caplog):
    caplog.set_level(logging.DEBUG)
    webhook.status = status
    with notifier_for(f"json://user:hunter2@{webhook.address}/hunter2") as notifier:
        notifier.send(STOP)
        assert f"it redirects with HTTP {status}" in eventually(lambda: notifier.trouble)
    assert "1 notices did not reach notify.urls 1 (json): it redirects" in caplog.text
    assert "hunter2" not in caplog.text


def test_other_failures_have_their_causes(webhook):
    webhook.answering = threading.Event()
    urls = f"json://127.0.0.1:{free_port()}", f"json://{webhook.address}?rto=0.05"
    with notifier_for(*urls) as notifier:
        assert notifier.finding() is None
        notifier.send(ALARM)
        eventually(lambda: "urls 1 (json): it refuses the connection" in notifier.trouble)
        eventually(lambda: "urls 2 (json): it did not answer in time" in notifier.trouble)
        webhook.answering.set()

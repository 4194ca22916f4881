"""The real Apprise, against webhooks and a mail server on loopback that misbehave."""

import email
import email.policy
import hashlib
import html
import socketserver
import threading
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pytest
from pydantic import SecretStr

from pipeline.runs.alerts.delivery import deliver, faults_in
from pipeline.runs.alerts.outbox import Alert, Outbox
from pipeline.store.folder import open_store, writing
from tests.flows.desk import Webhook

LONG = "The place. " + "A <long> *cause*.\n" * 400 + "The remedy."


class Post:
    """A run folder's outbox, with the messages that it is called with added before it is sent."""

    def __init__(self, folder):
        self.folder = folder

    def add(self, *messages, **fields):
        alerts = [Alert.about(text, "data", date(2024, 5, 3), text) for text in messages]
        with writing(self.folder) as store:
            Outbox(store).add(replace(alert, **fields) for alert in alerts)
            store.commit_record()
        return alerts

    def send(self, *urls):
        deliver(self.folder, [SecretStr(url) for url in urls])

    @property
    def waiting(self):
        return [alert.message for alert in Outbox(open_store(self.folder)).undelivered]


@pytest.fixture
def post(desk):
    return Post(desk.out)


def texts(webhook):
    return [body["message"].rpartition(" [")[0] for body in webhook.received]


@pytest.mark.parametrize("refusal", [(400, {}), (413, {}), (500, {}), b""])
def test_refused_alerts_hold_up_no_later_one(post, webhook, warnings, refusal):
    webhook.answer = lambda body: refusal if "bad" in body["message"][:3] else (200, {})
    bad = [f"bad {number}" for number in range(5)]
    post.add(*bad, "good")
    post.send(webhook.url)
    post.add("later")
    post.send(webhook.url)
    assert (texts(webhook), post.waiting) == (["good", "later"], bad)
    assert warnings[-1] == "Alert URL 1 did not take an alert. 5 wait for the next run."


@pytest.mark.parametrize("query", ["", "?overflow=truncate", "?format=html", "?format=markdown"])
def test_a_long_alert_keeps_its_start_its_remedy_and_its_id(post, webhook, query):
    webhook.answer = lambda body: (400 if len(body["title"] + body["message"]) > 1000 else 200, {})
    (alert,) = post.add(LONG)
    post.send(webhook.url + query)
    (text,) = [html.unescape(b["message"]).replace("\\", "") for b in webhook.received]
    assert " ".join(text.split()).startswith("The place. A <long>")
    assert " ".join(text.split()).endswith(f"The remedy. [{alert.id}]")
    assert open_store(post.folder).table("alerts")["message"].tolist() == [LONG]


def test_a_service_with_less_room_gets_less(post, webhook, monkeypatch):
    """As text messages do: 160 characters, and no title of their own."""
    from apprise.plugins.custom_json import NotifyJSON

    monkeypatch.setattr(NotifyJSON, "body_maxlen", 160)
    monkeypatch.setattr(NotifyJSON, "title_maxlen", 0)
    (alert,) = post.add(LONG)
    post.send(webhook.url)
    (body,) = webhook.received
    assert 120 < len(body["message"]) <= 160
    assert body["message"].endswith(f"The remedy. [{alert.id}]")


@pytest.mark.parametrize(("status", "form"), [(429, "1"), (503, "date"), (429, "0.9")])
def test_a_short_pause_is_kept(post, webhook, status, form):
    def answer(body):
        if time.monotonic() >= opens:
            return 200, {}
        soon = format_datetime(datetime.now(UTC) + timedelta(seconds=2), usegmt=True)
        return status, {"Retry-After": soon if form == "date" else form}

    def first_answer(body):
        nonlocal opens
        opens, webhook.answer = time.monotonic() + 0.8, answer
        return answer(body)

    opens, webhook.answer = None, first_answer
    post.add("first", "second")
    post.send(webhook.url)
    assert (texts(webhook), len(webhook.requests)) == (["first", "second"], 3)


@pytest.mark.parametrize(("pause", "requests"), [("3600", 1), ("soon", 1), ("0", 3)])
def test_a_service_that_stays_busy_is_left_alone(post, webhook, pause, requests):
    webhook.answer = lambda body: (429, {"Retry-After": pause})
    post.add("first", "second")
    post.send(webhook.url)
    assert (len(webhook.requests), post.waiting) == (requests, ["first", "second"])


def test_a_service_that_hangs_does_not_hold_the_run(post, webhook, monkeypatch):
    monkeypatch.setattr("pipeline.runs.alerts.delivery._SECONDS_IN_VAIN", 0.05)
    webhook.answer = lambda body: time.sleep(0.5) or b""
    post.add("first", "second", "third")
    post.send(f"{webhook.url}?rto=0.1")
    assert len(webhook.requests) <= 1
    assert len(post.waiting) == 3


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_not_followed_and_the_alert_waits(post, webhook, warnings, status):
    with Webhook() as login_page:
        webhook.answer = lambda body: (status, {"Location": f"http://{login_page.place}/login"})
        post.add("first")
        post.send(webhook.url)
    assert (login_page.requests, post.waiting) == ([], ["first"])
    assert f"Alert URL 1 answered {status}, a redirect" in warnings[-2]


def test_a_url_may_ask_for_redirects_and_for_long_alerts_in_pieces(post, webhook):
    with Webhook() as moved:
        moved.answer = lambda body: (307, {"Location": f"http://{webhook.place}/"})
        post.add(LONG * 5)
        post.send(f"{moved.url}?redirect=yes&overflow=split")
    assert "".join(body["message"] for body in webhook.received).count("cause") == 2000
    assert not post.waiting


@pytest.mark.parametrize("between", [",", ", ", " ", ";"])
def test_urls_in_one_text_are_receivers_of_their_own(post, webhook, between):
    with Webhook() as dead:
        dead.up = False
        post.add("first", "second")
        for _ in range(2):
            post.send(webhook.url + between + dead.url)
        dead.up = True
        post.send(f"{webhook.url},", dead.url)  # As the variable is split at a comma and a space.
    assert texts(webhook) == texts(dead) == ["first", "second"]


@pytest.mark.parametrize("mistyped", ["jsno://127.0.0.1/x", "json:/127.0.0.1/x"])
def test_a_mistyped_url_is_found_beside_a_good_one(webhook, mistyped):
    assert faults_in([SecretStr(f"{webhook.url},{mistyped}")]) == [
        "Alert URL 2 is not one that Apprise understands. Correct it."
    ]


def test_what_the_first_release_sent_to_joined_urls_is_not_sent_again(post, webhook):
    joined = f"{webhook.url},{webhook.url}/other"
    old_id = hashlib.pbkdf2_hmac("sha256", joined.encode(), b"hkc", 50_000, dklen=4).hex()
    post.add("first", status="pending", sent_to=(old_id,))
    post.send(joined)
    assert (webhook.requests, post.waiting) == ([], [])


@pytest.mark.slow
def test_a_receiver_that_takes_five_seconds_gets_an_alert_once(post, webhook):
    webhook.answer = lambda body: time.sleep(5) or (200, {})
    post.add("first")
    for _ in range(2):
        post.send(webhook.url)
    assert (webhook.requests, post.waiting) == (["POST"], [])


@pytest.fixture
def mail():
    """The URL of a mail server, and the messages that it has taken."""
    taken = []

    class Session(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for command in self.rfile:
                if command.upper() == b"DATA\r\n":
                    self.wfile.write(b"354 go on\r\n")
                    content = b"".join(iter(self.rfile.readline, b".\r\n"))
                    taken.append(email.message_from_bytes(content, policy=email.policy.default))
                self.wfile.write(b"250 done\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Session) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        port = server.server_address[1]
        yield f"mailto://127.0.0.1:{port}?from=hkc@example.com&to=risk@example.com", taken
        server.shutdown()


@pytest.mark.parametrize(("query", "kinds"), [("", ["plain"]), ("&format=html", ["plain", "html"])])
def test_mail_shows_a_name_as_it_was_typed(post, mail, query, kinds):
    url, taken = mail
    post.add("<EU desk> & Söhne lost 3%.")
    post.send(url + query)
    parts = {
        p.get_content_subtype(): p.get_content() for p in taken[0].walk() if not p.is_multipart()
    }
    assert [*parts] == kinds
    assert "<EU desk> & Söhne lost 3%." in " ".join(parts["plain"].split())
    assert "<EU" not in parts.get("html", "")

"""What each receiver sends, what it makes of a refusal, and its settings."""

import email.utils
import json
import time

import pytest

from edge_agent import cli
from edge_agent.errors import InputError
from edge_agent.gateway.notifications import http
from edge_agent.gateway.notifications.links import Links
from edge_agent.gateway.notifications.notification import trial
from edge_agent.gateway.notifications.receivers import RECEIVERS
from edge_agent.gateway.notifications.tokens import LIFETIME_S, ButtonAnswer, Tokens

ANSWER = ButtonAnswer("kühl/raum", "5c1e", "accept")


@pytest.fixture
def notify(write_config, capsys):
    def run(*lines):
        status = cli.main(["notify", "--test", "--config", str(write_config(*lines))])
        said = "".join(capsys.readouterr())
        assert "s3cret" not in said
        return status, said

    return run


def refusal_by(webhook, reply, **headers):
    webhook.reply, webhook.reply_headers = reply, headers
    with pytest.raises(http.NotDelivered) as refusal:
        RECEIVERS["webhook"](webhook.url, None).send(trial("gw"), Links())
    assert "s3cret" not in str(refusal.value) and len(webhook.requests) == 1
    return refusal.value


def test_a_redirect_is_not_followed(webhook):
    assert "307 Temporary Redirect" in str(refusal_by(webhook, 307, Location=webhook.url))


def test_a_server_that_drips_is_cut_off(webhook, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_S", 0.3)
    assert "no answer within 0.3 s" in str(refusal_by(webhook, "drip"))


@pytest.mark.parametrize(
    ("header", "wait_s"), [("90", 90), ("date", 600), ("soon", 5), ("9" * 30, 86400)]
)
def test_a_rate_limit_says_how_long_to_wait(webhook, header, wait_s):
    header = header.replace("date", email.utils.formatdate(time.time() + 600, usegmt=True))
    refusal = refusal_by(webhook, 429, **{"Retry-After": header})
    assert refusal.retry_after_s == pytest.approx(wait_s, rel=0.1)


def test_a_huge_notification_leaves_events_out_and_says_so(webhook):
    huge = trial("gw") | {"events": [{"message": "x" * 1000}] * 2000}
    RECEIVERS["webhook"](webhook.url, None).send(huge, Links())
    assert webhook.taken[0]["shortened"] and 0 < len(webhook.taken[0]["events"]) < 1000


def test_each_receiver_is_tried_with_secrets_from_files(webhook, notify, tmp_path):
    (tmp_path / "url").write_text(f"\ufeff{webhook.url}\r\n")
    (tmp_path / "token").write_text("tk_s3cret\n")
    status, said = notify(
        *("[[notify]]", 'webhook_file = "url"', 'token_file = "token"'),
        *("[[notify]]", f'webhook = "{webhook.url.replace("//", "//me:s3cret@")}"'),
        *("[[notify]]", f'apprise = "{webhook.url.replace("http", "json")}"'),
    )
    assert (status, said.split()) == (0, ["ok", "webhook", "ok", "webhook-2", "ok", "apprise"])
    logins = [headers["Authorization"] for _, _, headers, _ in webhook.requests]
    assert logins == ["Bearer tk_s3cret", "Basic bWU6czNjcmV0", None]
    assert {one["title"] for one in webhook.taken} == {"A test from gw"}


def test_a_credential_stands_in_only_for_a_file_that_cannot_be_read(
    webhook, notify, tmp_path, monkeypatch
):
    for folder in ("own", "credentials"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "token").write_text(folder)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    table = ["[[notify]]", f'webhook = "{webhook.url}"']
    notify(*table, 'token_file = "own/token"', *table, 'token_file = "hidden/token"')
    logins = [headers["Authorization"] for _, _, headers, _ in webhook.requests]
    assert logins == ["Bearer own", "Bearer credentials"]


@pytest.mark.parametrize("kind", ["webhook", "ntfy", "apprise"])
def test_a_refusal_fails_the_test_with_its_cause(kind, webhook, notify):
    webhook.reply, url = 401, webhook.url.replace("http", "json" if kind == "apprise" else "http")
    status, said = notify("[[notify]]", f'{kind} = "{url}"')
    assert status == 1 and said.startswith(f"FAIL  {kind}: ") and "401" in said


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "has no receiver"),
        (["[[notify]]"], "give exactly one of ntfy, webhook, apprise"),
        (["[[notify]]", 'nfty = "x"'], "did you mean 'ntfy'"),
        (["[[notify]]", 'ntfy = "s3cret"'], "write the address as https://"),
        (["[[notify]]", 'ntfy = "http://localhost"'], "must end in a topic"),
        (["[[notify]]", 'webhook = "http://localhost:s3cret/"'], "write the address as"),
        (["[[notify]]", 'webhook_file = "none"'], "none: No such file"),
        (["[[notify]]", 'apprise = "pigeon://s3cret"'], "Apprise does not understand"),
        (["[[notify]]", 'ntfy = "x"', 'severity = "info"'], "severity must be one of"),
        (["[[notify]]", 'ntfy = "x"', 'name = "mqtt"'], "two receivers have the name"),
        (['notify = "s3cret"'], "notify must be a table"),
        (['heartbeat = "s3cret"'], "heartbeat: write the address"),
        (["answer_buttons = true"], "needs page_url"),
        (['page_url = "http://me:s3cret@pi/"'], "with no password"),
    ],
)
def test_a_wrong_setting_is_named_and_its_secret_is_not(lines, cause, notify):
    status, said = notify(*lines)
    assert status == 2 and cause in said


def test_a_token_outlives_a_restart_but_no_change_and_not_its_time(tmp_path):
    token = Tokens(tmp_path).issue(ANSWER)
    tokens = Tokens(tmp_path)
    assert tokens.verify(token) == ANSWER
    assert (tmp_path / "buttons.json").stat().st_mode & 0o077 == 0
    for at in range(len(token)):
        with pytest.raises(InputError, match="not from this gateway"):
            tokens.verify(token[:at] + "aé"[token[at] == "a"] + token[at + 1 :])
    with pytest.raises(InputError, match="expired"):
        tokens.verify(tokens.issue(ANSWER, time.time() - LIFETIME_S - 2))
    (tmp_path / "buttons.json").write_text(json.dumps({"key": ""}))
    with pytest.raises(InputError, match="not from this gateway"):
        Tokens(tmp_path).verify(token)

import re
from pathlib import Path
from unittest.mock import ANY

import pytest

from edge_agent.errors import InputError
from edge_agent.gateway.config import load_config
from edge_agent.gateway.config.notify import ReceiverSettings

EXAMPLE = Path(__file__).resolve().parents[3] / "systemd" / "agent.toml"
STREAM = '[streams.p]\nserial = "/dev/x"\n'
BROKER = STREAM + '[broker]\nurl = "mqtt://h"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **flags):
        (tmp_path / "agent.toml").write_text(text, encoding)
        return load_config({"config": tmp_path / "agent.toml", **flags})

    return load


def test_the_example_loads():
    config = load_config({"config": EXAMPLE})
    assert [section.name for section in config.sections] == ["pump", "rooms", "boiler"]
    assert config.sections[0].bundle == EXAMPLE.with_name("pump.bundle")


def test_the_examples_comments_show_real_keys_and_true_defaults(load):
    text = EXAMPLE.read_text().replace("mqtt://", "mqtts://")
    everything = load(re.sub(r"(?m)^#(?!password_file)(\w+ = |\[\[)", r"\1", text))
    assert everything.notify.receivers[0] == ReceiverSettings("ntfy", "ntfy", ANY)
    assert everything.broker.cert_file.name == "client.crt"
    examples = r"user|password|ca_|cert_|key_|client_id|silent|time |false_alarms|missing|limits"
    examples += "|kinds|ignore|device_by|context|min_change|title|units|waveform"
    examples += "|heartbeat|page_url|ntfy|group_wait|severity"
    assert load(re.sub(rf"(?m)^#(?!{examples})(\w+ = )", r"\1", text)) == load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "alow_commands = true\n" + STREAM,
            "no key 'alow_commands': did you mean 'allow_commands'",
        ),
        (STREAM + "bundel = 'x'", "[streams.p] there is no key 'bundel': did you mean 'bundle'?"),
        (BROKER + "password = 'hunter2'", "did you mean 'password_file'?"),
        ("[stream.p]\nstdin = true", "did you mean 'streams'?"),
        (STREAM + "baud = '9600'", "baud must be a whole number"),
        (STREAM + "kinds = { a = 'sum' }", "a must be one of 'level', 'total', 'angle'"),
        (STREAM + "channels = 'a'\nkinds = { a = 'total' }", "write a total as rate(NAME)"),
        (STREAM + "min_change = 0.5", "min_change must be a table"),
        (STREAM + "min_change = { a = '0,5' }", "[streams.p.min_change] a must be a number"),
        (STREAM + "min_change = { a = -1 }", "a must be from 0"),
        (STREAM + "min_change = { a = nan }", "a must be from 0"),
        (STREAM + "channels = ['heat', 'b']\nmin_change = { haet = 1 }", "did you mean 'heat'?"),
        (STREAM + "channels = ['heat', 'b']\ncontext = ['Heat']", "did you mean 'heat'?"),
        (STREAM + "channels = ['a', 'b']\ncontext = ['b', 'a']", "every channel is context"),
        (STREAM + "baud = 0", "baud must be from 50"),
        (STREAM + "stdin = true", "exactly one of serial, subscribe and stdin"),
        (STREAM + "silent_after = 'soon'", "silent_after: 'soon' is not a duration"),
        (STREAM + "detector = 'icy'", "did you mean 'ici'?"),
        (STREAM + "timezone = 'Mars/Base'", "unknown time zone"),
        (STREAM + "bundle = 'b'\ndetector = 'ici'", "detector is for a stream with no bundle"),
        (STREAM + STREAM.replace(".p", ".q"), "'p' and 'q' both read /dev/x"),
        ("name = 'a+b'\n" + STREAM, "cannot hold /, + or #"),
        ("name = 'a\u200db'\n" + STREAM, "invisible character"),
        ("[streams.'a/b']\nstdin = true", "cannot hold /, + or #"),
        ("[streams.p]\nsubscribe = 'a/#/b'", "is not a topic"),
        ("[streams.p]\nsubscribe = 'a'", "needs a broker"),
        (BROKER + "ca_file = 'ca'", "does not start with mqtts://"),
        (BROKER.replace("mqtt://h", "http://me:hunter2@h"), "mqtt://HOST:PORT"),
        (BROKER.replace("//h", "//h:99999"), "mqtt://HOST:PORT"),
        (
            STREAM + "limits = ['t above 8']",
            "[streams.p] 't above 8' is not a limit: write it like 't>8'",
        ),
        (STREAM + "limits = [8]", "limits must be text"),
        (STREAM + "channels = ['heat']\nlimits = 'haet>8'", "did you mean 'heat'?"),
        ("[streams.p]\nsubscribe = {heat = 'a'}\nlimits = 'haet>8'", "did you mean 'heat'?"),
        ("name = ", "cannot read the config"),
        ("", "nothing to read"),
    ],
)
def test_a_mistake_is_refused_with_its_cause_and_no_password(load, text, message):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert message in str(refusal.value) and "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_loads(load, encoding):
    assert load("name = 'Mühle'\r\n" + STREAM, encoding).name == "Mühle"


def test_flags_take_precedence(load):
    config = load(BROKER, broker="mqtts://other", name="n", stdin=True, bundle="dir/pump+1.bundle")
    assert (config.name, str(config.broker)) == ("n", "other:8883")
    assert [(one.name, one.stdin) for one in config.sections] == [("pump%2B1", True)]


def test_a_password_comes_from_a_systemd_credential(load, tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "mqtt").write_text("hunter2\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    broker = load(BROKER + "username = 'u'\npassword_credential = 'mqtt'").broker
    assert broker.read_password() == "hunter2"


def test_a_stream_name_is_not_silently_ignored(tmp_path):
    (tmp_path / "agent.toml").write_text(STREAM)
    with pytest.raises(InputError, match="--stream goes with"):
        load_config({"config": tmp_path / "agent.toml", "stream": "other"})


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", (30 * 86400, 10**9)),
        ('keep = "0s"', (0, 10**9)),
        ('keep = "2w"\nkeep_bytes = "1.5 MB"', (14 * 86400, 1_500_000)),
        ("keep_bytes = 200_000", (30 * 86400, 200_000)),
        ('keep_bytes = "lots"', "is not a size"),
        ('keep_bytes = "0kB"', "at least 100kB"),
    ],
)
def test_keep_is_a_duration_within_a_size(line, expected, tmp_path):
    (tmp_path / "agent.toml").write_text(line)
    flags = {"config": tmp_path / "agent.toml", "stdin": True}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            load_config(flags)
    else:
        assert tuple(vars(load_config(flags).keep).values()) == expected


def test_names_in_context_and_min_change_may_hold_any_sign(load):
    text = 'context = ["a, b"]\nmin_change = { ENERGY.Power = 5, "x = y" = 0.5 }'
    (section,) = load(STREAM + text).sections
    assert section.context == ("a, b",)
    assert dict(section.min_change) == {"ENERGY.Power": 5, "x = y": 0.5}
    flags = {"context": ["set point, a=b", "c"], "min_change": ["flow, l/s = 1e-1", "a=b=2"]}
    (section,) = load("", stdin=True, **flags).sections
    assert section.context == ("set point", "a=b", "c")
    assert dict(section.min_change) == {"flow, l/s": 0.1, "a=b": 2}

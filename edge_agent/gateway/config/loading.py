"""Reads the settings from `agent.toml` and from flags."""

from __future__ import annotations

import os
import re
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from unicodedata import category
from urllib.parse import unquote, urlsplit

from edge_agent.arrays import LARGEST_READING
from edge_agent.budget import Budget, parse_duration
from edge_agent.clock import zone
from edge_agent.detectors import DEFAULT, model_class
from edge_agent.errors import InputError
from edge_agent.flags import KINDS, parse_context, parse_min_change
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.gateway.config import serial_line
from edge_agent.gateway.config.modbus import check_units, read_modbus
from edge_agent.gateway.config.notify import read_notify
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.config.settings import NO_DETECTOR, Config, FirstFitSettings, Keep, Section
from edge_agent.gateway.config.tables import ConfigTable, read_toml
from edge_agent.gateway.config.waveform import read_waveform
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import Pattern, check_name
from edge_agent.limits import parse_limits
from edge_agent.parsing.channels.kinds import LEVEL, NAME_THE_TRANSFORM
from edge_agent.parsing.forms import FORMATS
from edge_agent.parsing.readings.joining import JOIN_WITHIN_S
from edge_agent.parsing.stream.shape import Shape
from edge_agent.parsing.text import escape

_FIRST_FIT_KEYS = ("detector", "false_alarms", "learn_readings", "missing")
_FEWEST_KEPT_BYTES = 100_000
_LONGEST_LABEL = 80
_SHAPE_KEYS = ("channels", "ignore", "kinds", "time", "timezone")
_DETECTOR_KEYS = ("false_alarms", "learn_readings", "refit")
_SOURCE_KEYS = ("serial", "subscribe", "stdin", "modbus", "device_by", *serial_line.KEYS)
_FAMILY_KEYS = ("exclude", "devices")


def load_config(flags: Mapping[str, Any], needs_streams: bool = True) -> Config:
    """Read the file that the flag `config` names, if any. Other flags take precedence."""
    file = Path(flags["config"]) if flags.get("config") else None
    content = read_toml(file) if file else {}
    top = ConfigTable(content, f"{file}: " if file else "", file.parent if file else Path())
    name, state = top.text("name"), top.path("state")
    prefix = top.text("home_assistant_prefix", _discovery_prefix) or "homeassistant"
    config = Config(
        name=check_name(flags.get("name") or name or _host_name(), "the gateway's name"),
        sections=_sections(top.table("streams"), flags),
        broker=_broker(top.table("broker"), flags.get("broker")),
        state=Path(flags["state"]) if flags.get("state") else state,
        allow_commands=top.switch("allow_commands") or bool(flags.get("allow_commands")),
        allow_updates=top.switch("allow_updates") or bool(flags.get("allow_updates")),
        home_assistant=prefix if top.switch("home_assistant") else None,
        save_every_s=top.text("save_every", _duration) or 3600.0,
        state_every_s=top.text("state_every", _duration) or 10.0,
        max_streams=top.whole("max_streams", 2000, 1, 100_000),
        outbox_limit=top.whole("outbox_limit", 20_000, 1, 1_000_000),
        keep=_keep(top),
        notify=read_notify(top),
    )
    top.refuse_unread()
    if needs_streams:
        _check_together(config)
    return config


def _check_together(config: Config) -> None:
    if not config.sections:
        raise InputError(
            "there is nothing to read: give --serial, --subscribe or --stdin, "
            "or a --config with a [streams.NAME] table"
        )
    if config.broker is None and any(section.patterns for section in config.sections):
        raise InputError("a subscription needs a broker: give --broker, or url under [broker]")
    if config.notify.answer_buttons and config.state is None:
        raise InputError("answer_buttons needs a state folder: set state")
    if len(config.sections) > config.max_streams:
        raise InputError(f"there are more streams than max_streams ({config.max_streams})")
    units = [(section.name, section.modbus) for section in config.sections if section.modbus]
    check_units(units)
    readers = {unit.link.path: name for name, unit in units if isinstance(unit.link, SerialLine)}
    for section in config.sections:
        source = "standard input" if section.stdin else section.serial
        if source and readers.setdefault(source, section.name) != section.name:
            raise InputError(f"{readers[source]!r} and {section.name!r} both read {source}")
    for family in (section.name for section in config.sections if section.names_devices):
        for section in config.sections:
            if section.name.startswith(f"{family}."):
                raise InputError(f"the name {section.name!r} could be a device of {family!r}")


def _host_name() -> str:
    return escape(socket.gethostname()) or "gateway"


def _duration(text: str) -> float:
    if (seconds := parse_duration(text)) <= 0:
        raise InputError("it must be longer than 0s")
    return seconds


def _keep(top: ConfigTable) -> Keep:
    duration_s = top.text("keep", parse_duration)
    if top.holds("keep_bytes", int):
        most_bytes = top.whole("keep_bytes", Keep.most_bytes, 0, 2**53)
    else:
        most_bytes = top.text("keep_bytes", _size) or Keep.most_bytes
    if most_bytes < _FEWEST_KEPT_BYTES:
        raise top.error('keep_bytes must be at least 100kB. To keep nothing, set keep = "0s"')
    return Keep(Keep.duration_s if duration_s is None else duration_s, most_bytes)


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([kmgt]?)b", text.strip().lower())
    if match is None:
        raise InputError(f"{text!r} is not a size: write it like 500MB or 2GB")
    return max(int(float(match[1]) * 1000 ** " kmgt".index(match[2] or " ")), 1)


def _discovery_prefix(text: str) -> str:
    return "/".join(check_name(level, "the level") for level in text.split("/"))


def _checked(check: Callable[[str], object]) -> Callable[[str], str]:
    def convert(text: str) -> str:
        check(text)
        return text

    return convert


def _broker(table: ConfigTable, url_flag: str | None) -> Broker | None:
    url = table.text("url")
    credential, password_file = table.text("password_credential"), table.path("password_file")
    if credential and password_file:
        raise table.error("give password_file or password_credential, not both")
    if credential:
        # Outside the service, `check` and `ctl` find it where the unit takes it from.
        password_file = Path(os.environ.get("CREDENTIALS_DIRECTORY", table.folder), credential)
    files = {key: table.path(key) for key in ("ca_file", "cert_file", "key_file")}
    username, client_id = table.text("username"), table.text("client_id")
    protocol = table.choice("protocol", ("auto", "5", "3.1.1"))
    keepalive_s = table.text("keepalive", _duration) or 30
    table.refuse_unread()
    if not (url := url_flag or url):
        if list(table):
            raise table.error("url is missing")
        return None
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        tls = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True}[parts.scheme]
        host, port = parts.hostname, parts.port or (8883 if tls else 1883)
        if not host or not host.encode("idna") or parts.path.strip("/") or parts.query:
            raise ValueError
    except (KeyError, ValueError):
        # The address is not repeated, as it may hold a password.
        raise InputError("write the broker's address as mqtt://HOST:PORT or mqtts://...") from None
    username = unquote(parts.username) if parts.username else username
    if (password_file or parts.password) and not username:
        raise table.error("a password needs a username")
    if any(files.values()) and not tls:
        raise table.error("certificates are set, but the address does not start with mqtts://")
    if files["key_file"] and not files["cert_file"]:
        raise table.error("key_file needs cert_file")
    return Broker(
        host=host,
        port=port,
        tls=tls,
        username=username,
        password=unquote(parts.password) if parts.password else None,
        password_file=password_file,
        ca_file=files["ca_file"],
        cert_file=files["cert_file"],
        key_file=files["key_file"],
        protocol=protocol,
        client_id=client_id,
        keepalive_s=int(min(max(keepalive_s, 1), 65535)),
    )


def _sections(tables: ConfigTable, flags: Mapping[str, Any]) -> tuple[Section, ...]:
    sections = tuple(_with_devices(name, tables.table(name)) for name in tables)
    keys: tuple[str, ...] = (
        "serial",
        "baud",
        "subscribe",
        "stdin",
        "bundle",
        "channels",
        "timezone",
        "limit",
    )
    keys += ("parity", "stop_bits", "ignore", "device_by", "format", "context", "min_change")
    given = {key: flags[key] for key in keys if flags.get(key) not in (None, False)}
    if not given.keys() & {"serial", "subscribe", "stdin"}:
        if sections and (stray := next(iter(given), flags.get("stream") and "stream")):
            raise InputError(
                f"--{stray.replace('_', '-')} goes with --serial, --subscribe or --stdin"
            )
        return sections
    if "limit" in given:
        given["limits"] = given.pop("limit")
    given["context"] = list(parse_context(given.get("context")))
    given["min_change"] = parse_min_change(given.get("min_change"))
    for key in given.keys() & {"channels", "ignore", "device_by"}:
        given[key] = [name.strip() for name in given[key].split(",")]
    source = given.get("serial") or ("stdin" if "stdin" in given else given["subscribe"][0])
    plain = [level for level in source.split("/") if level and level[0] not in "+#{"] or ["mqtt"]
    name = escape(Path(given["bundle"]).stem if "bundle" in given else plain[-1])
    chosen = flags.get("stream")
    return (
        _section(chosen or name, ConfigTable(given, "", Path()), prefixes_devices=bool(chosen)),
    )


def _with_devices(name: str, table: ConfigTable) -> Section:
    exclude, tables = tuple(table.items("exclude", str)), table.table("devices")
    section = replace(_section(name, table), exclude=exclude)
    for key in _FAMILY_KEYS:
        if key in table and not section.names_devices:
            raise table.error(f"{key} goes with a wildcard in subscribe, or with device_by")
    if "" in exclude:
        raise table.error("exclude holds an empty name")
    devices = []
    for device in tables:
        own = tables.table(check_name(device, "the device's name"))
        if section.excludes(device):
            raise own.error("exclude leaves this device out, so its keys would have no effect")
        devices.append(_section(name, _device_table(own, table), device=device, own_keys=own))
    return replace(section, devices=tuple(devices))


def _device_table(own: ConfigTable, shared: ConfigTable) -> ConfigTable:
    """A device's own bundle or detector also replaces the shared keys that go with another."""
    for key in (*_SOURCE_KEYS, *_FAMILY_KEYS):
        if key in own:
            raise own.error(f"{key} is for the whole stream table, and not for one device")
    without = list(_FAMILY_KEYS)
    if "bundle" in own:
        without += [*_SHAPE_KEYS, *_FIRST_FIT_KEYS]
    if "detector" in own:
        without += ["bundle", *(_DETECTOR_KEYS if own.text("detector") == NO_DETECTOR else ())]
    return own.over(shared, without)


def _detector(name: str) -> str:
    if name != NO_DETECTOR:
        try:
            model_class(name)
        except InputError as error:
            raise InputError(
                f"{error} (with {NO_DETECTOR!r}, only limits and silence are watched)"
            ) from None
    return name


def _section(
    name: str,
    table: ConfigTable,
    prefixes_devices: bool = True,
    device: str = "",
    own_keys: Iterable[str] = (),
) -> Section:
    refit = table.switch("refit")
    line = serial_line.read_line(table, "", Section.baud)
    modbus, waveform = table.table("modbus"), table.table("waveform")
    section = Section(
        name=check_name(name, "the stream's name"),
        serial=table.text("serial"),
        baud=line.baud,
        parity=line.parity,
        stop_bits=line.stop_bits,
        modbus=read_modbus(modbus) if "modbus" in table else None,
        stdin=table.switch("stdin"),
        patterns=_patterns(table),
        device_by=tuple(table.items("device_by", str)),
        bundle=table.path("bundle"),
        shape=Shape(
            channels=tuple(table.items("channels", str)),
            time_column=table.text("time"),
            timezone=table.text("timezone", _checked(zone)) or "UTC",
            join_within_s=table.text("join_within", _duration) or JOIN_WITHIN_S,
            ignore=tuple(table.items("ignore", str)),
            kinds=_kinds(table.table("kinds")),
            form=table.choice("format", FORMATS),
            waveform=read_waveform(waveform) if "waveform" in table else None,
        ),
        first_fit=FirstFitSettings(
            detector=table.text("detector", _detector) or DEFAULT,
            false_alarms=table.text("false_alarms", Budget.parse),
            readings=table.whole("learn_readings", FirstFitSettings.readings, 50, 200_000),
            missing=tuple(table.items("missing", float)),
        ),
        silent_after_s=table.text("silent_after", _duration),
        prefixes_devices=prefixes_devices,
        limits=_limits(table),
        context=tuple(table.items("context", str)),
        min_change=tuple(_min_change(table.table("min_change"))),
        title=table.text("title", _label),
        units=tuple(_units(table.table("units"))),
        refit=refit if "refit" in table else "bundle" not in table,
        refit_is_asked=refit,
        device=device,
        own_keys=frozenset(own_keys),
    )
    table.refuse_unread()
    if sum(map(bool, (section.serial, section.stdin, section.patterns, section.modbus))) != 1:
        raise table.error("give exactly one of serial, subscribe and stdin, or else modbus")
    for key in serial_line.KEYS:
        if key in table and not section.serial:
            raise table.error(f"{key} goes with serial")
    for key in ("device_by", "format", "waveform"):
        if key in table and section.modbus:
            raise table.error(f"{key} is for payloads, and Modbus has registers")
    for key in ("device_by", "format") if "channels" in waveform else ():
        if key in table:
            raise table.error(f"{key} does not go with lines of samples")
    for key in (*_SHAPE_KEYS, *_FIRST_FIT_KEYS):
        if key in table and section.bundle:
            raise table.error(f"{key} is for a stream with no bundle: the bundle settles it")
    if not section.has_detector:
        for key in _DETECTOR_KEYS:
            if key in table and (key != "refit" or refit):
                raise table.error(f"{key} is for a stream with a detector, and this one has none")
        section = replace(section, refit=False)
    channels = section.shape.channels
    if len(set(channels)) < len(channels) or len(channels) > MAX_CHANNELS or "" in channels:
        raise table.error(f"channels must be at most {MAX_CHANNELS} different names")
    if len({pattern.names_devices for pattern in section.patterns}) > 1:
        raise table.error("either every topic of a stream has a wildcard, or none has")
    if channels and any(kind != LEVEL for _, kind in section.shape.kinds):
        raise table.error(NAME_THE_TRANSFORM.format("channels"))
    if channels:
        section.check_settings(channels)
    elif section.patterns and not section.bundle and all(one.channel for one in section.patterns):
        section.check_settings([str(one.channel) for one in section.patterns])
    return section


def _limits(table: ConfigTable) -> tuple[str, ...]:
    texts = tuple(table.items("limits", str))
    try:
        parse_limits(texts)
    except InputError as error:
        raise table.error(str(error)) from None
    return texts


def _by_channel(table: ConfigTable, prefix: str = "") -> Iterator[tuple[str, ConfigTable, str]]:
    """Each channel's name, and the table and key of its value.

    TOML takes a bare name with dots, such as `ENERGY.Power`, for nested tables.
    """
    for key in table:
        if table.holds(key, dict):
            yield from _by_channel(table.table(key), f"{prefix}{key}.")
        else:
            yield prefix + key, table, key


def _min_change(table: ConfigTable) -> Iterator[tuple[str, float]]:
    return ((name, own.number(key, 0, LARGEST_READING)) for name, own, key in _by_channel(table))


def _units(table: ConfigTable) -> Iterator[tuple[str, str]]:
    return ((name, own.text(key, _label) or "") for name, own, key in _by_channel(table))


def _label(text: str) -> str:
    if len(text) > _LONGEST_LABEL or any(category(sign) in ("Cc", "Zl", "Zp") for sign in text):
        raise InputError(f"it must be one line of at most {_LONGEST_LABEL} characters")
    return text


def _kinds(table: ConfigTable) -> tuple[tuple[str, str], ...]:
    return tuple((name, own.choice(key, KINDS)) for name, own, key in _by_channel(table))


def _patterns(table: ConfigTable) -> tuple[Pattern, ...]:
    """`subscribe` is a topic, a list of topics, or a table from channel to topic."""
    topics: list[tuple[str, str | None]]
    if table.holds("subscribe", dict):
        inner = table.table("subscribe")
        topics = [(inner.text(channel) or "", channel) for channel in inner]
    else:
        topics = [(topic, None) for topic in table.items("subscribe", str)]
    try:
        return tuple(Pattern.parse(topic, channel) for topic, channel in topics)
    except InputError as error:
        raise table.error(str(error)) from None

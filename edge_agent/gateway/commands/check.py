"""`edge-agent check`: try each part of a config, and say what to expect from it."""

from __future__ import annotations

import logging
import os
import time
from argparse import Namespace
from dataclasses import replace

from edge_agent.budget import format_duration, parse_duration
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.flags import parse_context, parse_min_change
from edge_agent.formats.bundle import Bundle
from edge_agent.gateway.commands.trial import try_bundle, try_first_fit
from edge_agent.gateway.config import Config, Section, load_config
from edge_agent.gateway.logs import describe_error, log
from edge_agent.gateway.mqtt.blocking_client import BlockingClient, TooLarge, blocking_client
from edge_agent.gateway.mqtt.session import BrokerError
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import ROOT, status_topic
from edge_agent.gateway.notifications.outlets import open_outlets
from edge_agent.gateway.sources.inputs import baud_rate_hint
from edge_agent.gateway.sources.listening import DecodedStream, Listener
from edge_agent.gateway.storage.reader import StateReader
from edge_agent.gateway.storage.store import FolderInUse, lock_folder
from edge_agent.limits import parse_limits
from edge_agent.parsing.text import quoted

_MONTH_S = 30 * 86400
_ECHO_WITHIN_S = 3.0
_SHORTEST_ALERT_BYTES, _WHOLE_ALERT_BYTES = 800, 16_000

_Devices = dict[str, list[str]]  # The channels of each. A section's only stream is the device "".


class _Report:
    def __init__(self) -> None:
        self.failed = False

    def ok(self, text: str) -> None:
        print(f"ok    {text}", flush=True)

    def note(self, text: str) -> None:
        print(f"note  {text}", flush=True)

    def fail(self, text: str) -> None:
        self.failed = True
        print(f"FAIL  {text}", flush=True)


def main(args: Namespace) -> int:
    has_streams = bool(args.config or args.serial or args.subscribe or args.stdin)
    config = load_config(vars(args), has_streams or not (args.bundle or args.broker or args.state))
    wait_s = parse_duration(args.wait)
    bundles = config.load_bundles()
    if args.bundle and not config.sections:
        alone = Section(
            args.bundle,
            stdin=True,
            bundle=args.bundle,
            limits=tuple(args.limit or ()),
            context=parse_context(args.context),
            min_change=tuple(parse_min_change(args.min_change).items()),
        )
        config = replace(config, sections=(alone,))
        bundles = config.load_bundles()
    elif not config.sections:
        for flag in ("--limit", "--context", "--min-change"):
            if getattr(args, flag[2:].replace("-", "_")):
                raise InputError(f"{flag} goes with --bundle, --serial, --subscribe or --stdin")
    log.setLevel(logging.WARNING)
    report = _Report()
    report.ok(f"settings of the gateway {config.name}")
    _check_detectors(config, bundles, report)
    _report_settings(config, bundles, report)
    _check_state(config, report)
    reachable = config.broker is not None and _check_broker(config.broker, config.name, report)
    for name in open_outlets(config).receivers:
        report.ok(f"receiver {name}: `edge-agent notify --test` sends it a notification")
    if config.broker is None and not config.notify.receivers:
        report.note("no broker: events are only printed")
    devices = _stored_devices(config, report)
    _check_sources(config, bundles, reachable, wait_s, devices, report)
    for section in config.sections:
        _check_devices(section, devices[section.name], report)
    _report_false_alarms(config, bundles, devices, report)
    return 1 if report.failed else 0


def _check_detectors(config: Config, bundles: dict[str, Bundle], report: _Report) -> None:
    problems: dict[object, str | None] = {}  # Streams that are alike share one trial.
    for section in config.all_sections:
        if not section.has_detector:
            report.ok(f"{section.label}: no detector: only limits and silence are watched")
            continue
        if bundle := bundles.get(section.label):
            what = f"bundle of {bundle.detector} for {quoted(list(bundle.channels))}"
        else:
            what = f"first fit of {section.first_fit.detector}"
        alike = bundle.checksum if bundle else (section.first_fit, section.shape)
        if alike not in problems:
            problems[alike] = _trial_problem(section, bundle)
        if problems[alike]:
            report.fail(f"{section.label}: the {what} {problems[alike]}")
        else:
            report.ok(f"{section.label}: {what}: it watched and relearned trial readings")


def _trial_problem(section: Section, bundle: Bundle | None) -> str | None:
    try:
        fitted = bundle or try_first_fit(section)
        if isinstance(fitted, InputError):
            return f"is refused with these settings: {fitted}"
        try_bundle(fitted)
    except Exception as error:
        return f"cannot run here: internal error: {describe_error(error)}"
    return None


def _report_settings(config: Config, bundles: dict[str, Bundle], report: _Report) -> None:
    for section in config.all_sections:
        bundle = bundles.get(section.label)
        own = section.suited_to(section.shape_with(bundle).channels) if section.device else section
        for what, items in _settings_of(own, bundle).items():
            listed = f"{section.label}: {what} {quoted(items)}"
            if items and section.shape_with(bundle).channels:
                report.ok(listed)
            elif items:
                report.note(f"{listed}: only readings can show whether it has these channels")


def _settings_of(section: Section, bundle: Bundle | None) -> dict[str, list[str]]:
    """Those of the config together with those of its bundle."""
    limits, context, sizes = parse_limits(section.limits), section.context, dict(section.min_change)
    if bundle:
        limits, context = (*bundle.limits, *limits), (*bundle.context, *context)
        for name, size in zip(bundle.channels, bundle.min_change, strict=False):
            if name in sizes or name in bundle.own_min_change:
                sizes[name] = max(size, sizes.get(name, 0.0))
    return {
        "limits": list(map(str, limits)),
        "context": list(dict.fromkeys(context)),
        "min_change": [f"{name}={size:g}" for name, size in sizes.items()],
    }


def _check_state(config: Config, report: _Report) -> None:
    if config.state is None:
        report.note("no state folder: a restart forgets what was learned, and unsent events")
    elif not config.state.exists():
        # Making it now could give it the wrong owner.
        parent = next(folder for folder in config.state.absolute().parents if folder.exists())
        if not (parent.is_dir() and os.access(parent, os.W_OK)):
            raise InputError(f"cannot make the state folder {config.state} in {parent}")
        report.ok(f"state folder {config.state} can be made")
    else:
        try:
            os.close(lock_folder(config.state))
            report.ok(f"state folder {config.state}")
        except FolderInUse as error:
            report.note(str(error))


def _check_broker(broker: Broker, gateway: str, report: _Report) -> bool:
    """It connects as `run` does, with a will, which its orderly end then takes back."""
    topic, name = f"{ROOT}/{gateway}/check", f"broker {broker}"
    try:
        with blocking_client(broker, will=status_topic(gateway)) as client:
            client.subscribe(topic)
            if not _returns(client, topic, 16):
                report.fail(f"{name}: a message on {topic} did not return: is the topic denied?")
                return True
            version = "5" if client.version5 else "3.1.1"
            report.ok(f"{name}: a message went there and back (MQTT {version})")
            for text in client.capabilities.drawbacks():
                report.note(f"{name}: {text}")
            _check_sizes(client, topic, name, report)
    except BrokerError as error:
        report.fail(f"{name}: {error}")
        return False
    return True


def _check_sizes(client: BlockingClient, topic: str, name: str, report: _Report) -> None:
    # The agent can shorten a message only if it is told of the limit.
    for size, on_refusal, outcome in (
        (_SHORTEST_ALERT_BYTES, report.fail, "alerts may not fit, even when shortened"),
        (_WHOLE_ALERT_BYTES, report.note, "long events and states will be shortened"),
    ):
        try:
            if not _returns(client, topic, size):
                return report.fail(f"{name}: it drops a message of {size} bytes without a word")
        except TooLarge as error:
            return on_refusal(f"{name}: {error}, so {outcome}")


def _returns(client: BlockingClient, topic: str, size: int) -> bool:
    token = os.urandom(size // 2).hex()
    client.publish(topic, token)
    return any(payload == token.encode() for _, payload, _ in client.messages(_ECHO_WITHIN_S))


def _stored_devices(config: Config, report: _Report) -> dict[str, _Devices]:
    """By section. Most devices of a house say nothing in the seconds for which `check` listens."""
    devices: dict[str, _Devices] = {section.name: {} for section in config.sections}
    families = [one for one in config.sections if one.may_have_devices]
    summaries = []
    if families and config.state and config.state.exists():
        try:
            summaries = StateReader(config.state).overview().streams
        except InputError as error:
            report.note(f"only the devices that speak now are counted: {error}")
    for summary in (one for one in summaries if one["stream"] not in devices):
        for section in families:
            if device := section.device_of(summary["stream"]):
                devices[section.name][device] = [one["name"] for one in summary["channels"]]
    return devices


def _check_devices(section: Section, devices: _Devices, report: _Report) -> None:
    for device, channels in devices.items():
        own = section.for_device(device)
        own = own.suited_to(channels) if device else own
        for refusal in own.options_for(channels)[1].all:
            report.fail(f"{section.stream_name(device)}: {refusal}")
    for refusal in section.unsuited({name: one for name, one in devices.items() if name}).all:
        report.fail(f"{section.name}: a setting suits none of its devices so far: {refusal}")
    for own in (one for one in section.devices if one.device not in devices):
        report.note(f"{own.label}: no device of this name has been heard so far")


def _check_sources(
    config: Config,
    bundles: dict[str, Bundle],
    reachable: bool,
    wait_s: float,
    devices: dict[str, _Devices],
    report: _Report,
) -> None:
    """Listen for a while, and add the devices that are heard."""
    sections = tuple(
        one for one in config.sections if one.serial or one.modbus or (one.patterns and reachable)
    )
    if not sections:
        return
    broker = config.broker if any(section.patterns for section in sections) else None
    broker = broker and broker.as_visitor()
    listener = Listener(replace(config, sections=sections, broker=broker), bundles)
    sources, link = listener.inputs.sources, listener.inputs.link

    def is_settled(section: Section) -> bool:
        if not section.patterns and sources[section.name].fault:
            return True
        heard = (one for one in listener.streams.values() if one.section is section)
        return not section.names_devices and any(
            one.intake.readings and not one.device for one in heard
        )

    deadline = time.monotonic() + wait_s
    while not (listener.ended or time.monotonic() > deadline or all(map(is_settled, sections))):
        list(listener.poll())
    list(listener.finish())
    for topic_filter in link.denied if link else ():
        report.fail(f"the broker denies the subscription to {topic_filter}")
    for section in sections:
        streams = [one for one in listener.streams.values() if one.section is section]
        heard = [one.intake for one in streams]
        good = [intake for intake in heard if intake.readings]
        _add_heard(streams, devices[section.name], report)
        source = sources.get(section.name)
        lacking = [name for intake in good for name in intake.lacking]
        if source and source.fault:
            report.fail(
                f"{section.name}: {source.fault.causes[-1].removeprefix(f'{section.name}: ')}"
            )
        elif fault := next((one.waveform_fault for one in heard if one.waveform_fault), None):
            report.fail(f"{section.name}: its samples are of no use: {fault}")
        elif lacking:
            report.fail(f"{section.name}: the header lacks the channel {quoted(lacking)}")
        elif good:
            origin = f" from {len(good)} devices" if section.names_devices or len(good) > 1 else ""
            report.ok(f"{section.name}: readings of {quoted(list(good[0].channels))}{origin}")
            if good[0].unseen:
                report.note(f"{section.name}: no value of {quoted(good[0].unseen)} so far")
        elif source and source.bytes_read > 256 and not listener.has_readings(section.name):
            report.fail(f"{section.name}: {baud_rate_hint(section)}")
        elif not source and not section.names_devices and any(one.skipped for one in heard):
            report.fail(f"{section.name}: messages arrive, but hold no reading")
        else:
            report.note(f"{section.name}: no reading in {format_duration(wait_s)} (see --wait)")


def _add_heard(streams: list[DecodedStream], devices: _Devices, report: _Report) -> None:
    for one in streams:
        if one.intake.readings:
            devices[one.device] = [
                *dict.fromkeys([*devices.get(one.device, ()), *one.intake.channels])
            ]
        elif one.device and one.device not in devices:
            report.note(
                f"{one.name}: nothing to watch: {one.intake.complaint or 'it is no reading'}"
            )


def _report_false_alarms(
    config: Config, bundles: dict[str, Bundle], devices: dict[str, _Devices], report: _Report
) -> None:
    total, counted = 0.0, 0
    for family in config.sections:
        running = [family.for_device(device) for device in devices[family.name]] or [family]
        for section in (one for one in (family, *family.devices) if one.has_detector):
            each = _false_alarms_of(section, bundles.get(section.label), report)
            if each is None:
                continue
            streams = max(running.count(section), bool(section.device))
            total, counted = total + each * streams, counted + streams
            if section is family and section.names_devices:
                report.note(f"{section.name}: each further device adds {each:.3g} false alarms")
    if config.sections and not counted:
        report.note("false alarms to expect: no stream has a budget in time to add up")
    elif config.sections:
        streams_text = f"{counted} stream{'' if counted == 1 else 's'}"
        report.note(f"false alarms to expect: at most {total:.3g} in 30 days from {streams_text}")


def _false_alarms_of(section: Section, bundle: Bundle | None, report: _Report) -> float | None:
    """Of one stream in 30 days, if its budget is in time."""
    budget = section.first_fit.false_alarms
    if bundle and bundle.false_alarms and bundle.period_s:
        return bundle.false_alarms * _MONTH_S / bundle.period_s
    if not bundle and budget and budget.in_time:
        return _MONTH_S / budget.every
    if not bundle and not budget and section.first_fit.detector == DEFAULT:
        return 1.0
    rate = bundle.false_alarms if bundle else budget and 1 / budget.every
    reported = f"one false alarm in {1 / rate:,.0f} readings" if rate else "no budget set"
    report.note(f"{section.label}: {reported}, which the total below leaves out")
    return None

"""The agent's settings, once read and checked."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from edge_agent.budget import Budget
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle, load_bundle
from edge_agent.gateway.config.modbus import Modbus
from edge_agent.gateway.config.notify import NotifySettings
from edge_agent.gateway.config.serial_line import SerialLine
from edge_agent.gateway.config.waveform import check_waveform
from edge_agent.gateway.mqtt.settings import Broker
from edge_agent.gateway.mqtt.topics import Pattern
from edge_agent.limits import Limit, parse_limits
from edge_agent.monitor.watches import WatchOptions
from edge_agent.parsing.names import matches_any
from edge_agent.parsing.stream.shape import Shape
from edge_agent.resolution import check_context, check_min_change

NO_DETECTOR = "none"


@dataclass(frozen=True)
class FirstFitSettings:
    """How a stream with no bundle fits its own."""

    detector: str = DEFAULT
    false_alarms: Budget | None = None
    readings: int = 500
    missing: tuple[float, ...] = ()


@dataclass(frozen=True)
class Keep:
    """How long readings and past events are kept, and within how many bytes."""

    duration_s: float = 30 * 86400.0
    most_bytes: int = 10**9


class Refusals(NamedTuple):
    """Why each setting that does not suit a stream's channels is left out."""

    limits: list[str]
    others: list[str]

    @property
    def all(self) -> list[str]:
        return self.limits + self.others


@dataclass(frozen=True)
class Section:
    """One `[streams.NAME]` table: one stream, or one for each device that its wildcards match."""

    name: str
    serial: str | None = None
    baud: int = 115200
    parity: str = "none"
    stop_bits: int = 1
    modbus: Modbus | None = None
    stdin: bool = False
    patterns: tuple[Pattern, ...] = ()
    device_by: tuple[str, ...] = ()
    bundle: Path | None = None
    shape: Shape = Shape()
    first_fit: FirstFitSettings = FirstFitSettings()
    silent_after_s: float | None = None
    prefixes_devices: bool = True
    limits: tuple[str, ...] = ()  # As the user wrote them.
    context: tuple[str, ...] = ()
    min_change: tuple[tuple[str, float], ...] = ()
    title: str | None = None
    units: tuple[tuple[str, str], ...] = ()  # Each with its channel.
    refit: bool = False  # From its kept readings, as they grow.
    refit_is_asked: bool = False  # By the config, so that it holds for a laptop's bundle too.
    # A change of these two is none for the other devices, whose streams a reload then leaves alone.
    exclude: tuple[str, ...] = field(default=(), compare=False)
    devices: tuple[Section, ...] = field(default=(), compare=False)
    # In one of those `devices`: its name, and the keys that it does not share with the others.
    device: str = ""
    own_keys: frozenset[str] = frozenset()

    @property
    def label(self) -> str:
        """Its name in messages, and among the loaded bundles."""
        return self.stream_name(self.device)

    @property
    def has_detector(self) -> bool:
        return self.first_fit.detector != NO_DETECTOR

    @property
    def limited_channels(self) -> list[str]:
        return [Limit.parse(text).channel for text in self.limits]

    @property
    def names_devices(self) -> bool:
        return bool(self.device_by) or any(pattern.names_devices for pattern in self.patterns)

    @property
    def finds_channels(self) -> bool:
        return not (self.bundle or self.shape.channels)

    @property
    def may_have_devices(self) -> bool:
        """What rtl_433 sends is split unasked, unless the channels are given."""
        return self.names_devices or self.finds_channels

    @property
    def serial_line(self) -> SerialLine | None:
        line = SerialLine(self.serial or "", self.baud, self.parity, self.stop_bits)
        return line if self.serial else None

    def stream_name(self, device: str) -> str:
        if not device:
            return self.name
        return f"{self.name}.{device}" if self.prefixes_devices else device

    def title_of(self, device: str) -> str:
        """For people. A title that all devices share goes before each one's name."""
        if not device or "title" in self.own_keys:
            return self.title or self.name
        return f"{self.title} {unquote(device)}" if self.title else unquote(device)

    def device_of(self, stream: str) -> str | None:
        """The device whose stream would have this name, unless there can be none."""
        device = stream.removeprefix(f"{self.name}." * self.prefixes_devices)
        is_own = device and self.may_have_devices and self.stream_name(device) == stream
        return device if is_own and not self.excludes(device) else None

    def owns(self, stream: str) -> bool:
        return (stream == self.name and not self.names_devices) or bool(self.device_of(stream))

    def excludes(self, device: str) -> bool:
        return bool(device) and matches_any(device, self.exclude)

    def for_device(self, device: str) -> Section:
        return next((one for one in self.devices if one.device == device), self)

    def suited_to(self, channels: Collection[str]) -> Section:
        """Without the settings that all devices share, but whose channel this one lacks."""

        def stays(key: str, channel: str) -> bool:
            return channel in channels or key in self.own_keys or not channels

        limits = zip(self.limits, self.limited_channels, strict=True)
        return replace(
            self,
            limits=tuple(text for text, channel in limits if stays("limits", channel)),
            context=tuple(one for one in self.context if stays("context", one)),
            min_change=tuple(one for one in self.min_change if stays("min_change", one[0])),
        )

    def unsuited(self, channels: Mapping[str, Sequence[str]]) -> Refusals:
        """The shared settings that suit none of these devices, each given with its channels."""

        def refusals(key: str, only: Section) -> list[str]:
            sharing = (one for one in channels if key not in self.for_device(one).own_keys)
            names = list(dict.fromkeys(name for one in sharing for name in channels[one]))
            return only.options_for(names)[1].all

        bare = Section(self.name)
        return Refusals(
            refusals("limits", replace(bare, limits=self.limits)),
            refusals("min_change", replace(bare, min_change=self.min_change))
            + refusals("context", replace(bare, context=self.context)),
        )

    def shape_with(self, bundle: Bundle | None, device: str = "") -> Shape:
        if bundle:
            return self.shape.for_bundle(bundle)
        wanted = [*self.limited_channels, *self.context, *dict(self.min_change)]
        wanted += filter(None, (pattern.channel for pattern in self.patterns))
        return replace(
            self.shape,
            wanted=frozenset(wanted),
            expected=tuple(one.name for one in self.modbus.registers) if self.modbus else (),
            ignore=(*self.shape.ignore, *self.device_by),
            device=device,
            missing=self.first_fit.missing,
        )

    def options_for(
        self, channels: Sequence[str], bundle_context: Sequence[str] = ()
    ) -> tuple[WatchOptions, Refusals]:
        """The settings that suit these channels, and the reason why each of the others does not.

        Until the channels are known, all suit.
        """
        refusals = Refusals([], [])

        def suits(check: Callable[[Any, Sequence[str]], object], setting: object) -> bool:
            try:
                if channels:
                    check(setting, channels)
            except InputError as error:
                reasons = refusals.limits if isinstance(setting, Limit) else refusals.others
                reasons.append(str(error))
                return False
            return True

        limits = [one for one in parse_limits(self.limits) if suits(Limit.check, one)]
        sizes = {
            name: size for name, size in self.min_change if suits(check_min_change, {name: size})
        }
        context = [name for name in self.context if name in channels or suits(check_context, name)]
        if not suits(check_context, [*context, *bundle_context]):
            context = []
        options = WatchOptions(
            self.silent_after_s, False, limits, context, sizes, self.first_fit.missing
        )
        return options, refusals

    def check_waveform(self, bundle: Bundle) -> None:
        try:
            if self.shape.waveform:
                check_waveform(self.shape.waveform, bundle)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None

    def check_settings(self, channels: Sequence[str], bundle_context: Sequence[str] = ()) -> None:
        """Raise InputError if one does not suit these channels."""
        section = self.suited_to(channels) if self.device else self
        if refusals := section.options_for(channels, bundle_context)[1].all:
            raise InputError(f"{self.label}: {refusals[0]}")


@dataclass(frozen=True)
class Config:
    name: str
    sections: tuple[Section, ...]
    broker: Broker | None
    state: Path | None
    allow_commands: bool
    allow_updates: bool
    home_assistant: str | None  # The prefix of its discovery topics, if they are wanted.
    save_every_s: float
    state_every_s: float
    max_streams: int
    outbox_limit: int
    keep: Keep = Keep()
    notify: NotifySettings = NotifySettings()

    @property
    def all_sections(self) -> list[Section]:
        """With those of single devices."""
        return [one for section in self.sections for one in (section, *section.devices)]

    def load_bundles(self) -> dict[str, Bundle]:
        """By its `label`, the bundle of each section that has one. A file is loaded once."""
        paths = {section.label: section.bundle for section in self.all_sections if section.bundle}
        loaded = {path: load_bundle(path) for path in dict.fromkeys(paths.values())}
        for section in self.all_sections:
            if section.bundle:
                section.check_settings(
                    loaded[section.bundle].channels, loaded[section.bundle].context
                )
                section.check_waveform(loaded[section.bundle])
                if section.refit and loaded[section.bundle].detector != DEFAULT:
                    raise InputError(f"{section.label}: refit needs a bundle of {DEFAULT}")
        return {name: loaded[path] for name, path in paths.items()}

"""The bundle: all that the laptop hands to the gateway. docs/formats.md describes the file."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from edge_agent.arrays import LARGEST_READING, Array
from edge_agent.clock import LATEST_TIME_S, Pause, zone
from edge_agent.detectors import DEFAULT, DETECTORS, model_class
from edge_agent.detectors.base import Model
from edge_agent.detectors.explain import Summary
from edge_agent.errors import FormatError, InputError
from edge_agent.formats import codec
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import BUNDLE
from edge_agent.limits import Limit
from edge_agent.resolution import check_context
from edge_agent.stored import bounded, shaped, stored
from edge_agent.transforms import Transforms

MAX_CHANNELS = 256
ENDLESS_RUN = 2**40


@dataclass(frozen=True)
class Origin:
    """Where a bundle came from: data rows [first_row, first_row + rows) of a recording."""

    rows: int = bounded("rows", 0, 2**53)
    first_row: int = bounded("first_row", 0, 2**53)
    seed: int = bounded("seed", 0, 2**32 - 1)
    tool_version: str = stored("tool_version", default="")


@dataclass(frozen=True)
class RunLengths:
    """The longest runs of repeated and of missing values in the recording, for each channel.

    `rest` is a value at which the channel may stay for ever (a pump's flow of 0), or NaN.
    """

    repeats: Array = shaped("repeats", "channels", dtype=np.int64, low=0, high=ENDLESS_RUN)
    absences: Array = shaped("absences", "channels", dtype=np.int64, low=0, high=ENDLESS_RUN)
    rest: Array = shaped("rest", "channels", gaps=True)


@dataclass(frozen=True)
class Schedule:
    """The long pauses of a recording's last two weeks, and the time at which it ended."""

    pauses: tuple[Pause, ...] = stored("pauses", default=())
    end_s: float = bounded("end_s", 0, LATEST_TIME_S, default=0.0)


@dataclass(frozen=True, eq=False)
class Bundle:
    """A fitted detector, and what the agent must know about the stream to run it."""

    channels: tuple[str, ...] = stored("channels")
    detector: str = stored("detector")
    model: Any = stored("model")  # The `Model` that `detector` names.
    normal: Summary = stored("normal")
    run_lengths: RunLengths = stored("habits")
    origin: Origin = stored("origin")
    false_alarms: float | None = bounded("false_alarms", 0, 1, default=None)  # For each reading.
    period_s: float | None = bounded("period_s", 1e-9, 1e12, default=None)
    silent_after_s: float | None = bounded("silent_after_s", 1e-9, 1e14, default=None)
    time_column: str | None = stored("time_column", default=None)
    timezone: str = stored("timezone", default="UTC")
    missing: tuple[float, ...] = stored("missing", default=())
    limits: tuple[Limit, ...] = stored("limits", default=())
    pauses_s: tuple[float, ...] = bounded("pauses_s", 0, 1e12, default=())
    schedule: Schedule = stored("schedule", default=Schedule())
    units: tuple[str, ...] = stored("units", default=())  # One for each channel, or none at all.
    date_order: str | None = stored("date_order", default=None)
    context: tuple[str, ...] = stored("context", default=())
    # One for each channel, or none at all. Those that the user gave are named in `own_min_change`.
    min_change: tuple[float, ...] = bounded("min_change", 0, LARGEST_READING, default=())
    own_min_change: tuple[str, ...] = stored("own_min_change", default=())
    verbatim: tuple[str, ...] = stored("verbatim", default=())  # Channels with no error codes.
    # What each channel's recorded values were rounded to, or none at all.
    decimal_steps: tuple[float, ...] = bounded("decimal_steps", 0, 1, default=())
    transforms: Transforms = stored("transforms", default=Transforms())

    def __post_init__(self) -> None:
        if len(self.min_change) not in (0, len(self.channels)):
            raise ValueError("its smallest changes")
        check_context(self.context, self.channels)
        if not set(self.own_min_change) <= set(self.channels[: len(self.min_change)]):
            raise ValueError("its smallest changes")
        if len(self.decimal_steps) not in (0, len(self.channels)):
            raise ValueError("its decimals")
        if len(self.units) not in (0, len(self.channels)):
            raise ValueError("its units")
        if self.date_order not in (None, "day-first", "month-first"):
            raise ValueError("its order of dates")
        for limit in self.limits:
            limit.check(self.channels)

    @property
    def minimum_effect(self) -> Array:
        """For each channel, the smallest change that matters. It is infinite for context."""
        is_context = [name in self.context for name in self.channels]
        return np.where(is_context, np.inf, self.min_change or 0.0)

    def to_bytes(self) -> bytes:
        """The content of its file. A loaded bundle gives back the bytes that it came from."""
        return self._content

    @cached_property
    def _content(self) -> bytes:
        return seal(BUNDLE, codec.encode(self))

    @cached_property
    def checksum(self) -> str:
        return unseal(BUNDLE, self._content).checksum

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        body, version, checksum = unseal(BUNDLE, data)
        BUNDLE.migrate(body, version)
        channels = body.get("channels")
        if not isinstance(channels, list) or not 1 <= len(channels) <= MAX_CHANNELS:
            raise FormatError(f"it is damaged: it must name 1 to {MAX_CHANNELS} channels")
        bundle = codec.decode(cls, body, len(channels))
        if len(set(bundle.channels)) < len(channels):
            raise FormatError("it is damaged: it names a channel twice")
        if bundle.detector not in DETECTORS:
            raise FormatError(
                f"this release has no detector {bundle.detector[:40]!r}: upgrade edge-change-agent"
            )
        try:
            zone(bundle.timezone)
        except InputError as error:
            raise FormatError(str(error)) from error
        bundle = replace(bundle, model=bundle.decode_model(bundle.model))
        # Saved state names this checksum, which encoding it anew in a later version would change.
        vars(bundle).update(_content=bytes(data), checksum=checksum)
        return bundle

    def decode_model(self, data: Any) -> Model:
        method, channels = model_class(self.detector), len(self.channels)
        if self.detector == DEFAULT or not (isinstance(data, dict) and "filter" in data):
            return codec.decode(method, data, channels)
        from edge_agent.detectors.prewhitening.model import Prewhitened  # Few gateways need it.

        model = codec.decode(Prewhitened, data, channels)
        return replace(model, test=codec.decode(method, model.test, channels))


def load_bundle(path: str | PathLike[str]) -> Bundle:
    """Read a bundle file. Raises InputError, naming the file and the cause."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(codec.MAX_FILE_BYTES + 1)
        return Bundle.from_bytes(data)
    except OSError as error:
        raise InputError(f"cannot read the bundle {path}: {error.strerror}") from error
    except FormatError as error:
        raise FormatError(f"cannot use the bundle {path}: {error}") from error

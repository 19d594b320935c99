"""Chooses a file's channels: those that the user names, or else those that are sensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.reading import names
from calibrate.reading.options import Options, Warn
from calibrate.reading.table import Column
from edge_agent.arrays import Array
from edge_agent.channels import index_of
from edge_agent.errors import InputError
from edge_agent.formats.bundle import MAX_CHANNELS
from edge_agent.parsing.channels import sensors
from edge_agent.parsing.channels.kinds import LEVEL, NAME_THE_TRANSFORM
from edge_agent.parsing.channels.sensors import FieldChoice
from edge_agent.parsing.errors import IF_SAMPLES
from edge_agent.parsing.limits import MAX_NAME_LENGTH
from edge_agent.parsing.messages.payloads import has_array_items
from edge_agent.parsing.names import matches_any, suggests_device
from edge_agent.parsing.readings.derivation import own_times
from edge_agent.parsing.values.fields import numbered
from edge_agent.transforms.formulas import fields_of, renamed, source_of

_FEW_MESSAGES = 8


def choose(
    columns: Sequence[Column], dates: Array, options: Options, warn: Warn
) -> dict[str, Column]:
    """Each channel, and the column that it is read or worked out from. Oldest rows come first."""
    known = [column.name for column in columns]
    _check_kinds(columns, options)
    if options.channels:
        wanted = options.channels
        if "," in (joined := ",".join(wanted)) and joined in known:
            wanted = (joined,)
        chosen = dict(_named(name, columns, known) for name in wanted)
        if len(chosen) < len(wanted):
            raise InputError("a channel is named twice")
    else:
        ignored = _ignored(known, options, warn)
        chosen = _sensors([c for c in columns if c.name not in ignored], dates, options, warn)
    if len(chosen) > MAX_CHANNELS:
        raise InputError(
            f"it has {len(chosen)} sensors, and a bundle takes at most {MAX_CHANNELS} channels: "
            f"choose some with --channels{IF_SAMPLES * has_array_items(chosen)}"
        )
    for channel, column in chosen.items():
        if column.kind != "number":
            raise InputError(f"{column.name!r} holds times, so it cannot be a channel")
        if len(channel) > MAX_NAME_LENGTH:
            raise InputError(
                f"the name {names.quoted(channel)} is over the limit of {MAX_NAME_LENGTH} "
                "characters"
            )
        if not options.channels and channel.endswith(" (2)") and channel[:-4] in known:
            raise InputError(
                f"the header names {channel[:-4]!r} twice: rename one, or give --ignore {channel!r}"
            )
    return chosen


def _check_kinds(columns: Sequence[Column], options: Options) -> None:
    known = list(dict.fromkeys(name for c in columns for name in (c.name, c.field) if name))
    for name, kind in options.kinds:
        if not options.one_of_many:
            index_of(name, known, f"--kind {name!r:.60}")
        if options.channels and kind != LEVEL:
            raise InputError(NAME_THE_TRANSFORM.format("--channels"))


def fields_for(chosen: dict[str, Column], columns: Sequence[Column]) -> list[Column]:
    """The columns that these channels need: their own, their scale factors and their times."""
    found, known = {c.name: c for c in chosen.values()}, [column.name for column in columns]
    for channel, column in chosen.items():
        for factor in fields_of(channel)[1:] if channel != column.name else ():
            found[factor] = replace(columns[names.find(factor, known, "scale factor")], name=factor)
    found |= {name: columns[known.index(name)] for name in own_times(chosen, known)}
    return list(found.values())


def _named(wanted: str, columns: Sequence[Column], known: Sequence[str]) -> tuple[str, Column]:
    field = source_of(wanted) if names.position_of(wanted, known) is None else wanted
    column = columns[names.find(field, known, "channel")]
    return renamed(wanted, field, column.name), column


def _ignored(known: Sequence[str], options: Options, warn: Warn) -> set[str]:
    ignored = set()
    for name in options.ignore:
        if matched := [one for one in known if "*" in name and matches_any(one, [name])]:
            ignored.update(matched)
        elif options.one_of_many and names.position_of(name, known) is None:
            warn(f"it has no column {name!r} to ignore.")
        else:
            ignored.add(known[names.find(name, known, "column to ignore")])
    return ignored


def _sensors(
    columns: Sequence[Column], dates: Array, options: Options, warn: Warn
) -> dict[str, Column]:
    verdicts = _judge(columns, dates, options)
    chosen = {channel: c for c in columns if (channel := verdicts[c.name].channel)}
    notes = list(sensors.explain(verdicts))
    if not chosen:
        causes = f" ({'; '.join(notes[:5])})" if notes else ""
        raise InputError(f"it has no sensor column{causes}: name one with --channels")
    for note in notes:
        warn(f"{note}.")
    for column in columns:
        is_device = suggests_device(column.name) and not column.is_metadata
        found = column.labelled() if is_device else None
        if found and 1 < len(np.unique(found[1])) < len(dates) / 20:
            warn(
                f"{column.name!r} is not the same throughout. If it tells devices apart, "
                f"give --split-by {column.name!r}."
            )
    return chosen


def _judge(columns: Sequence[Column], dates: Array, options: Options) -> dict[str, FieldChoice]:
    verdicts: dict[str, FieldChoice] = {}
    devices: dict[str, dict[str, Column]] = {}
    for column in columns:
        if column.is_metadata:
            verdicts[column.name] = sensors.UNNAMED if column.is_unnamed else sensors.METADATA
        elif column.kind != "number":
            verdicts[column.name] = FieldChoice(None, "it holds times")
        elif np.count_nonzero(~column.absent) == 1 and len(dates) > _FEW_MESSAGES:
            verdicts[column.name] = FieldChoice(None, "it comes only once, as a banner's would")
        elif column.is_text:
            example = names.quoted(column.example)
            verdicts[column.name] = FieldChoice(None, f"it holds text, such as {example}")
        else:
            # The tags of a long table are judged together, as the fields of one device are.
            device = "" if column.field == column.series else column.series
            devices.setdefault(device, {})[column.field or column.name] = column
    judged = {}
    for own in devices.values():
        values = {
            field: np.where(np.isin(c.values, options.sentinels), np.nan, c.values)
            if options.sentinels
            else c.values
            for field, c in own.items()
        }
        switches = [field for field, column in own.items() if column.is_switch]
        given = dict(options.kinds)
        given |= {field: given[c.name] for field, c in own.items() if c.name in given}
        for field, verdict in sensors.judge(values, dates, switches, given).items():
            judged[own[field].name] = verdict.renamed(field, own[field].name)
    return verdicts | sensors.with_fallback(judged)


def named_by_place(columns: Sequence[Column], options: Options) -> list[Column]:
    """With no header, columns are ch1, ch2, ... or, if as many are asked for, those channels."""
    labels = numbered(len(columns))
    wanted = list(map(source_of, options.channels))
    if wanted and not set(wanted) <= set(labels):
        verdicts = (
            _judge(columns, np.full(len(columns[0].values), np.nan), options) if columns else {}
        )
        for some in (columns, [one for one in columns if verdicts[one.name].channel]):
            if len(some) == len(wanted):
                columns, labels = some, wanted
                break
    return [replace(column, name=label) for column, label in zip(columns, labels, strict=True)]

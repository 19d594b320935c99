"""What each subcommand does. Each gives the exit status."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from calibrate import comparison, description, folders, incidents
from calibrate.calibration import Choices, fit_recording
from calibrate.export.command import export
from calibrate.output import aligned, check_targets, printable, progress_bar, warn, write_whole
from calibrate.reading.options import Options, Warn
from calibrate.reading.recording import Recording, parse_rows, read_devices, read_recording
from calibrate.replaying import Replay, read_for, replay
from calibrate.report.page import Report, render
from calibrate.trials import Trials
from edge_agent.budget import Budget
from edge_agent.clock import zone
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle, load_bundle
from edge_agent.formats.codec import MAX_FILE_BYTES

_Reader = Callable[[Warn], Recording]

_READING_FLAGS = "channels ignore missing time time_format timezone decimal encoding"


def fit(args: Namespace) -> int:
    options, choices = _options(args), _choices(args)
    if Path(args.recording).is_dir():
        if args.split_by:
            raise InputError("--split-by takes one file, not a folder")
        paths = folders.recordings_in(Path(args.recording), warn)
        options = replace(options, one_of_many=True)
        readers = {name: partial(_read, path, options) for name, path in paths.items()}
        return _fit_many(args, readers, options, choices)
    if args.split_by:
        with progress_bar("reading") as progress:
            devices = read_devices(args.recording, args.split_by, options, warn, progress)
        return _fit_many(args, folders.stream_names(devices.items()), options, choices)
    check_targets([args.output, args.report], [args.recording])
    bundle, _ = _fit_one(args, partial(_read, args.recording, options), options, choices)
    print(aligned([["bundle", args.output], *description.facts_of(bundle)]))
    print(f"\n{aligned(description.channel_table(bundle))}")
    return 0


def show(args: Namespace) -> int:
    bundle = load_bundle(args.bundle)
    if args.json or args.full:
        describe = description.describe_in_full if args.full else description.describe
        print(json.dumps(describe(bundle)))
        return 0
    fitted = description.fitted_values(bundle)
    tables = (description.facts_of(bundle), description.channel_table(bundle), fitted)
    print("\n\n".join(map(aligned, tables)))
    return 0


def backtest(args: Namespace) -> int:
    check_targets([args.report], [args.recording, args.bundle])
    bundle = load_bundle(args.bundle)
    options = replace(_options(args), timezone=args.timezone or bundle.timezone)
    advice = _Advice()
    with progress_bar("reading") as progress:
        device = (args.split_by, Path(args.bundle).stem) if args.split_by else None
        whole = read_for(bundle, args.recording, options, advice.add, progress, device)
    recording = whole.between(args.rows)
    with progress_bar("testing") as progress:
        found = replay(bundle, recording, args.bundle, bool(args.report), progress)
    for event in found.events:
        when = f"  {event['time']}" if event["time"] else ""
        since = f" (since row {event['onset_index']})" if event["event"] == "change" else ""
        what = f"{event['severity']:8}  {event['event']}: {event['message']}"
        line = f"row {event['index']}{when}  {what}{since}"
        print(json.dumps(event) if args.json else printable(line))
    total = incidents.summary(found.events, len(recording))
    print(total, file=sys.stderr if args.json else sys.stdout)
    if args.report:
        report = Report(bundle, args.bundle, recording, found, advice)
        _write_report(report.with_fitted_part_of(whole), args.report)
    return 0


def export_c(args: Namespace) -> int:
    export(load_bundle(args.bundle), Path(args.output), args.name)
    return 0


def compare(args: Namespace) -> int:
    options, choices = _options(args), _choices(args)
    with progress_bar("reading") as progress:
        recording = read_recording(args.recording, options, warn, progress).between(args.rows)
    with progress_bar("comparing") as progress:
        results = comparison.compare(recording, options, choices, progress)
    if args.json:
        print("\n".join(map(json.dumps, results)))
        return 0
    print(aligned(comparison.table_of(results)))
    print(
        "\nEach was fitted on the first half. Any notification in the second half counts as false."
        "\nFaults are given as caught/tried, with the median delay in readings."
    )
    return 0


class _Advice(list[str]):
    """Warnings, shown as they come and kept for the report."""

    def add(self, message: str) -> None:
        warn(message)
        self.append(message)


def _options(args: Namespace) -> Options:
    parse_rows(args.rows)
    flags = {key: getattr(args, key, None) for key in _READING_FLAGS.split()}
    options = Options.of({k: ",".join(v) if isinstance(v, list) else v for k, v in flags.items()})
    zone(options.timezone)
    return options


def _choices(args: Namespace) -> Choices:
    settings = {}
    for pair in getattr(args, "set", None) or ():
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        settings[key.strip()] = value.strip()
    budget = None if args.false_alarms is None else Budget.parse(args.false_alarms)
    limits = getattr(args, "limit", None) or ()
    return Choices(getattr(args, "detector", DEFAULT), budget, settings, args.seed, limits)


def _read(path: str | Path, options: Options, warn: Warn) -> Recording:
    with progress_bar("reading") as progress:
        return read_recording(path, options, warn, progress)


def _fit_one(
    args: Namespace, read: _Reader, options: Options, choices: Choices
) -> tuple[Bundle, list[str]]:
    advice = _Advice()
    whole = read(advice.add)
    part = whole.between(args.rows)
    with progress_bar("fitting") as progress:
        bundle = fit_recording(part, options, choices, advice.add, progress)
    content = bundle.to_bytes()
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"the bundle would be over the limit of {MAX_FILE_BYTES // 2**20} MB: "
            "use fewer channels or smaller settings"
        )
    if args.report:
        report = Report(bundle, args.output, whole, _scored(bundle, whole), advice, part)
        _write_report(report, args.report)
    write_whole(Path(args.output), content)
    return bundle, advice


def _scored(bundle: Bundle, recording: Recording) -> Replay:
    with progress_bar("testing") as progress:
        return replay(bundle, recording, with_scores=True, progress=progress)


def _write_report(report: Report, path: str) -> None:
    with progress_bar("adding shifts") as progress:
        trials = Trials(report.bundle, report.fitted or report.recording)
        page = render(report, trials, trials.smallest_shifts(progress))
    write_whole(Path(path), page.encode(errors="replace"))


def _fit_many(
    args: Namespace, recordings: Mapping[str, _Reader], options: Options, choices: Choices
) -> int:
    folder = Path(args.output)
    for one in filter(None, (args.output, args.report)):
        try:
            Path(one).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {one}: {error.strerror}") from error
    rows = [["stream", "readings", "channels", "warnings", "false alarms"]]
    fitted: list[str] = []
    notes: list[str] = []
    for name, read in recordings.items():
        output = str(folder / f"{name}.bundle")
        report = args.report and str(Path(args.report, f"{name}.html"))
        try:
            one_file = Namespace(output=output, report=report, rows=args.rows)
            bundle, advice = _fit_one(one_file, read, options, choices)
        except InputError as error:
            print(f"edge-calibrate: {printable(str(error))}", file=sys.stderr)
            rows.append([name, f"failed: {error}"])
            continue
        counts = (bundle.origin.rows, len(bundle.channels), len(advice))
        rows.append([name, *map(str, counts), description.budget_of(bundle)])
        fitted.append(name)
        notes += map(printable, advice)
    summary = f"{aligned(rows)}\n\n{len(fitted)} of {len(recordings)} recordings were fitted."
    print(summary)
    text = "\n".join(["```", summary, "", *notes, "```", ""])
    write_whole(folder / "summary.md", text.encode(errors="replace"))
    if fitted:
        _write_starter(folder / "agent.toml", folders.starter_config(fitted).encode())
    return 0 if len(fitted) == len(recordings) else 2


def _write_starter(path: Path, content: bytes) -> None:
    if path.is_file() and path.read_bytes() != content:
        warn(f"{path} was left as it is. The new start is in {path}.new")
        path = path.with_name(f"{path.name}.new")
    write_whole(path, content)

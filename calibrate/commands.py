"""What each subcommand does. Each gives the exit status."""

import json
import sys
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from calibrate import comparison, description, incidents
from calibrate.calibration import Choices
from calibrate.fleet import folders
from calibrate.fleet.executors import workers_for
from calibrate.fleet.fitting import Source, fit_all
from calibrate.output import aligned, check_targets, printable, progress_bar, warn, write_whole
from calibrate.products import Advice, Recipe, page_of, produce
from calibrate.reading.options import Options
from calibrate.reading.recording import parse_rows, read_devices, read_recording
from calibrate.replaying import read_for, replay
from calibrate.report.page import Report
from edge_agent.budget import Budget
from edge_agent.clock import zone
from edge_agent.detectors import DEFAULT
from edge_agent.errors import InputError
from edge_agent.flags import parse_context, parse_min_change
from edge_agent.formats.bundle import load_bundle

_READING_FLAGS = "channels ignore missing time time_format timezone decimal encoding"
_WAVEFORM_FLAGS = "window rate axes counts_per_g"


def fit(args: Namespace) -> int:
    recipe = Recipe(_options(args), _choices(args), args.rows, bool(args.report))
    workers = workers_for(args.jobs, args.cluster)
    if Path(args.recording).is_dir() or args.split_by:
        reports = Path(args.report) if args.report else None
        sources, recipe = _sources_of_many(args, recipe)
        return 0 if fit_all(sources, recipe, Path(args.output), reports, workers) else 2
    if args.cluster:
        raise InputError("--cluster is for many recordings: give a folder, or --split-by")
    check_targets([args.output, args.report], [args.recording])
    advice = Advice(warn)
    with progress_bar("reading") as progress:
        whole = read_recording(args.recording, recipe.options, advice.add, progress)
    bundle, page = produce(whole, recipe, args.output, advice, progress_bar)
    if page:
        write_whole(Path(args.report), page)
    write_whole(Path(args.output), bundle.to_bytes())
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
    advice = Advice(warn)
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
        write_whole(Path(args.report), page_of(report.with_fitted_part_of(whole), progress_bar))
    return 0


def export_c(args: Namespace) -> int:
    from calibrate.export.command import export  # The other commands write no C.

    export(load_bundle(args.bundle), Path(args.output), args.name)
    return 0


def deploy(args: Namespace) -> int:
    from calibrate.fleet import deploy_command  # The other commands need no MQTT client.

    return deploy_command.deploy(args)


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
        "\nEach was fitted on the first half. Any alert in the second half counts as false."
        "\nFaults are given as caught/tried, with the median delay in readings."
    )
    return 0


def _options(args: Namespace) -> Options:
    parse_rows(args.rows)
    flags = {key: getattr(args, key, None) for key in f"{_READING_FLAGS} {_WAVEFORM_FLAGS}".split()}
    flags = {k: ",".join(v) if isinstance(v, list) else v for k, v in flags.items()}
    options = Options.of(flags | {"kinds": getattr(args, "kind", None)})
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
    flags = vars(args)  # `compare` has only some of them.
    return Choices(
        flags.get("detector", DEFAULT),
        budget,
        settings,
        args.seed,
        flags.get("limit") or (),
        parse_context(flags.get("context")),
        parse_min_change(flags.get("min_change")),
    )


def _sources_of_many(args: Namespace, recipe: Recipe) -> tuple[Mapping[str, Source], Recipe]:
    if not args.split_by:
        paths = folders.recordings_in(Path(args.recording), warn)
        return paths, replace(recipe, options=replace(recipe.options, one_of_many=True))
    if Path(args.recording).is_dir():
        raise InputError("--split-by takes one file, not a folder")
    with progress_bar("reading") as progress:
        devices = read_devices(args.recording, args.split_by, recipe.options, warn, progress)
    return folders.stream_names(devices.items()), recipe

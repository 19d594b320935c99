"""The `edge-calibrate` command. It loads nothing heavy until the flags are known to be good."""

import argparse
import io
import os
import sys
from importlib.util import find_spec

from edge_agent import __version__
from edge_agent.errors import InputError
from edge_agent.flags import KINDS, add_channel_flags, join_negatives

_EXTRA = ("tqdm", "openpyxl", "charset_normalizer")


def main(argv: list[str] | None = None) -> int:
    # Before numpy loads: one thread is as fast here, and gives the same sums on every laptop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not all(map(find_spec, _EXTRA)):
        return _refuse(
            "the laptop tool needs edge-change-agent[calibrate]. In the project's folder, run: "
            "pip install '.[calibrate]'"
        )
    args = _parser().parse_args(join_negatives(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    from calibrate import commands, output

    try:
        status = getattr(commands, args.command.replace("-", "_"))(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _refuse(output.printable(str(error)))
    except MemoryError:
        return _refuse("there is not enough memory for this recording: use a shorter one", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit.
        return 1
    except OSError as error:
        return _refuse(str(error), 1)
    except KeyboardInterrupt:
        return 1


def _refuse(message: str, status: int = 2) -> int:
    print(f"edge-calibrate: {message}", file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edge-calibrate", description="Fits a change detector to a recording, for edge-agent."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    fit = command("fit", "fit a detector to a recording of normal behaviour, and write a bundle")
    show = command("show", "print what a bundle holds")
    backtest = command("backtest", "print the events that the agent would give for a recording")
    compare = command("compare", "try every detector on a recording, with injected faults")
    export = command("export-c", "write a bundle as a C library, for a microcontroller")
    _add_deploy_flags(command("deploy", "send bundles to running gateways, through their broker"))

    for one in (show, backtest, export):
        one.add_argument("bundle", metavar="BUNDLE")
    show.add_argument("--full", action="store_true", help="as JSON, with every array")
    export.add_argument("-o", "--output", required=True, metavar="FOLDER")
    export.add_argument("--name", help="the start of its C names (default eca_model)")
    fit.add_argument("recording", metavar="RECORDING", help="a file, or a folder of them")
    for one in (backtest, compare):
        one.add_argument("recording", metavar="RECORDING")
    fit.add_argument("-o", "--output", required=True, metavar="BUNDLE", help="or a folder")
    fit.add_argument("--detector", default="auto", metavar="NAME", help="default auto")
    fit.add_argument("--set", action="append", metavar="KEY=VALUE", help="a paper's own parameter")
    fit.add_argument(
        "--limit",
        action="append",
        metavar="LIMIT",
        help="always critical, such as 'temperature>-15 for 75m'; quote it, and repeat it for more",
    )
    add_channel_flags(fit)
    where = fit.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="fit so many recordings at a time")
    where.add_argument("--cluster", metavar="ADDRESS", help="fit them on this Dask scheduler")
    for one in (fit, compare):
        one.add_argument(
            "--false-alarms", metavar="BUDGET", help="1/30d (auto's default), or 1/100000 readings"
        )
        one.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
    for one, purpose in ((fit, "a bundle for each device"), (backtest, "take the bundle's device")):
        one.add_argument(
            "--split-by",
            metavar="COLUMN|PATTERN",
            help=f"{purpose}: a column, or such as '{{device}}.*'",
        )
    for one in (fit, backtest):
        one.add_argument("--report", metavar="PAGE.html", help="also write a page of plots")
    for one in (show, backtest, compare):
        one.add_argument("--json", action="store_true", help="print one JSON object a line")
    for one in (fit, backtest, compare):
        _add_reading_flags(one, chooses_channels=one is not backtest)
        _add_waveform_flags(one, has_bundle=one is backtest)
    return parser


def _add_deploy_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", nargs="?", metavar="BUNDLE", help="or a folder, with NAME.bundle for stream NAME")
    add(
        "--to",
        action="extend",
        nargs="+",
        metavar="GATEWAY/STREAM",
        help="for a folder, GATEWAY will do",
    )
    add("--undo", action="store_true", help="go back to the bundle from before the last deploy")
    add("--list", action="store_true", help="show which stream runs which bundle")
    add("--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts://")
    add("--config", metavar="FILE", help="take the broker and its login from this [broker] table")
    add("--timeout", default="30s", metavar="DURATION", help="to wait for answers (default 30s)")
    add("--json", action="store_true", help="print one JSON object a line")


def _add_reading_flags(parser: argparse.ArgumentParser, chooses_channels: bool) -> None:
    add = parser.add_argument_group("reading the recording").add_argument
    add("--rows", metavar="A:B", help="data rows from 0, without B; either end is optional")
    if chooses_channels:
        add("--channels", action="append", metavar="A,B", help="default: every sensor column")
        add(
            "--kind",
            action="append",
            metavar="FIELD=KIND",
            help=f"what a column is, if the choice is wrong: {', '.join(KINDS)}; may be repeated",
        )
    add(
        "--ignore",
        action="append",
        metavar="A,B",
        help="columns to leave out, such as labels, with *",
    )
    add("--missing", action="append", metavar="VALUE", help="means no value, such as -127")
    add("--time", metavar="COLUMN", help="or DATE,TIME for two columns, or none")
    add(
        "--time-format",
        metavar="FORM",
        help="day-first or month-first; for numbers s, ms, us, ns, min, h or spreadsheet",
    )
    zone = "UTC" if chooses_channels else "the bundle's"
    add("--timezone", metavar="ZONE", help=f"of daily cycles and times with none (default {zone})")
    add("--decimal", metavar="MARK", help="the decimal mark, a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1251 (default UTF-8, UTF-16 or cp1252)")


def _add_waveform_flags(parser: argparse.ArgumentParser, has_bundle: bool) -> None:
    add = parser.add_argument_group("waveforms").add_argument
    default = "the bundle's" if has_bundle else "2048"
    add("--window", type=int, metavar="SAMPLES", help=f"of each reading (default {default})")
    if not has_bundle:
        add("--rate", type=float, metavar="HZ", help="for lines of samples, or bursts with none")
        add("--axes", metavar="X,Y", help="names for the columns of a WAV file or of such lines")
        add("--counts-per-g", type=float, metavar="N", help="the sensor's scale; adds a velocity")

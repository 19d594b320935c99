"""What a fit writes: the bundle's bytes, and its report."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

from calibrate.calibration import Choices, fit_recording
from calibrate.reading.options import Options, Progress, Warn, ignore
from calibrate.reading.recording import Recording
from calibrate.replaying import replay
from calibrate.report.page import Report, render
from calibrate.trials import Trials
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.codec import MAX_FILE_BYTES

Stage = Callable[[str], AbstractContextManager[Progress]]  # Shows a named step's progress.


@dataclass(frozen=True)
class Recipe:
    """All that decides a bundle, apart from its recording."""

    options: Options
    choices: Choices
    rows: str | None
    wants_report: bool


class Products(NamedTuple):
    bundle: Bundle
    page: bytes | None


class Advice(list[str]):
    """Warnings, kept for the report and passed on as they come."""

    def __init__(self, warn: Warn = ignore) -> None:
        super().__init__()
        self._warn = warn

    def add(self, message: str) -> None:
        self._warn(message)
        self.append(message)


def unseen(label: str) -> AbstractContextManager[Progress]:
    return nullcontext(ignore)


def produce(
    whole: Recording, recipe: Recipe, bundle_name: str, advice: Advice, stage: Stage = unseen
) -> Products:
    part = whole.between(recipe.rows)
    with stage("fitting") as progress:
        bundle = fit_recording(part, recipe.options, recipe.choices, advice.add, progress)
    if len(bundle.to_bytes()) > MAX_FILE_BYTES:
        raise InputError(
            f"the bundle would be over the limit of {MAX_FILE_BYTES // 2**20} MB: "
            "use fewer channels or smaller settings"
        )
    if not recipe.wants_report:
        return Products(bundle, None)
    with stage("testing") as progress:
        found = replay(bundle, whole, with_scores=True, progress=progress)
    return Products(bundle, page_of(Report(bundle, bundle_name, whole, found, advice, part), stage))


def page_of(report: Report, stage: Stage) -> bytes:
    with stage("adding shifts") as progress:
        trials = Trials(report.bundle, report.fitted or report.recording)
        return render(report, trials, trials.smallest_shifts(progress)).encode(errors="replace")

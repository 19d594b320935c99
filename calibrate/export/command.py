"""`edge-calibrate export-c`."""

from pathlib import Path

from calibrate.export.folder import write_library
from calibrate.export.inputs import beyond_single_precision
from calibrate.export.model import DEFAULT_NAME, STACK_BYTES, generate
from calibrate.export.wall_clock import needs_calendar
from calibrate.output import aligned, warn
from edge_agent.formats.bundle import Bundle


def export(bundle: Bundle, folder: Path, name: str | None) -> None:
    name = DEFAULT_NAME if name is None else name
    model = generate(bundle, name)
    write_library(folder, model, name)
    for advice in beyond_single_precision(bundle):
        warn(advice)
    rows = [
        ["library", str(folder)],
        ["header", f"{name}.h"],
        ["channels", ", ".join(bundle.channels)],
        ["flash", f"{_size(model.flash_bytes)} at most on a Cortex-M4, with the maths library"],
        ["RAM", f"{_size(model.state_bytes)} for each stream, and {STACK_BYTES} bytes of stack"],
        ["on an AVR", f"no more RAM than that, but for {model.text_bytes} bytes of names"],
    ]
    if (waveform := bundle.transforms.waveform) and waveform.rate_hz:
        axes = ", ".join(f"{at} is {axis}" for at, axis in enumerate(waveform.axes))
        rows.append(["axes", f"{axes}: give {name}_features their samples"])
    if needs_calendar(bundle):
        rows.append(["clock", "it has a daily or weekly cycle, so give it the real time in UTC"])
    rows += [["left out", one] for one in model.left_out]
    print(aligned(rows))


def _size(size: int) -> str:
    return f"{size} bytes ({size / 1024:.1f} KB)"

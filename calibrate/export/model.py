"""One bundle as a header and a source file, and the memory that it needs."""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

from calibrate.export.auto import add_auto
from calibrate.export.inputs import add_input, period_ms
from calibrate.export.papers import add_ici, add_lsdd
from calibrate.export.source import Program, string
from calibrate.export.waveform import add_waveform
from edge_agent.errors import InputError
from edge_agent.formats.bundle import Bundle

DEFAULT_NAME = "eca_model"
STACK_BYTES = 768  # At most, for one update. A test holds it to the compiler's figures.
_KIND_NAMES_BYTES = 81


class _Detector(NamedTuple):
    """`code_bytes` is at least what it links of the runtime and of newlib, for a Cortex-M4."""

    header: str
    add: Callable[[Program, Bundle, str], None]
    code_bytes: int


_DETECTORS = {
    "auto": _Detector("eca_auto.h", add_auto, 18_600),
    "lsdd-inc": _Detector("eca_paper.h", add_lsdd, 8_200),
    "ici": _Detector("eca_paper.h", add_ici, 8_200),
}


class ModelSource(NamedTuple):
    header: str
    source: str
    flash_bytes: int
    state_bytes: int
    text_bytes: int  # Of the names, which an AVR keeps in RAM.
    left_out: tuple[str, ...]


def generate(bundle: Bundle, name: str = DEFAULT_NAME) -> ModelSource:
    if bundle.detector not in _DETECTORS:
        *others, last = _DETECTORS
        raise InputError(
            f"the detector {bundle.detector} has no C version: "
            f"fit with {', '.join(others)} or {last}"
        )
    is_reserved = name != DEFAULT_NAME and re.fullmatch(r"eca(_.*)?|math|string|std.*", name)
    if is_reserved or not re.fullmatch(r"[a-z][a-z0-9_]{0,30}", name):
        raise InputError(
            f"{name!r} cannot name a model: use small letters, digits and _, such as pump_1, "
            "and no name of the runtime's or of a standard header"
        )
    detector, program = _DETECTORS[bundle.detector], Program()
    detector.add(program, bundle, add_input(program, bundle))
    waveform = add_waveform(program, bundle, name)
    # JSON's own escapes are ASCII, so a sketch can print these as they are.
    names = {"names": bundle.channels, "json_names": tuple(map(json.dumps, bundle.channels))}
    names_bytes = sum(
        len(one.encode(errors="replace")) + 8 for texts in names.values() for one in texts
    )
    lists = [_list_of_strings(f"{name}_{key}", texts) for key, texts in names.items()]
    fill = {
        "name": name,
        "NAME": name.upper(),
        "origin": f"Written by edge-calibrate export-c, from the bundle {bundle.checksum[:12]}.",
        "checksum": bundle.checksum,
        "left_out": "\n".join(f" *   - {one}" for one in program.left_out),
        "header": detector.header,
        "channels": len(bundle.channels),
        "period_ms": period_ms(bundle),
        "waveform": waveform,
        "members": _indented(program.members),
        "data": "\n\n".join(lists + program.data),
        "views": _indented(program.views),
        "starts": _indented(program.starts),
        "updates": _indented(program.updates),
    }
    flash_bytes = detector.code_bytes + program.code_bytes + program.data_bytes + names_bytes
    state_bytes = program.state_bytes + -program.state_bytes % 8
    header, source = _HEADER.format(**fill), _SOURCE.format(**fill)
    text_bytes = names_bytes + _KIND_NAMES_BYTES
    return ModelSource(
        header, source, flash_bytes, state_bytes, text_bytes, tuple(program.left_out)
    )


def _list_of_strings(name: str, texts: tuple[str, ...]) -> str:
    return "\n".join(
        [f"const char *const {name}[] = {{", *(f"    {string(one)}," for one in texts), "};"]
    )


def _indented(lines: list[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)


_HEADER = """\
/* {origin}
 *
 * It leaves out these tests, which the Python agent makes with the same bundle:
{left_out}
 */
#ifndef {NAME}_H
#define {NAME}_H

#include "{header}"
#include "eca_input.h"{waveform.include}

#ifdef __cplusplus
extern "C" {{
#endif

#define {NAME}_BUNDLE "{checksum}"
#define {NAME}_CHANNELS {channels}
#define {NAME}_PERIOD_MS {period_ms}L /* That of the recording, or 0 if it had no times. */

/* The channels in their order: as UTF-8, and as JSON strings with their quotes. */
extern const char *const {name}_names[{channels}];
extern const char *const {name}_json_names[{channels}];

/* All that one stream remembers. It holds no pointer, so it can be copied or kept through sleep. */
typedef struct {{
{members}
}} {name}_state;

void {name}_start({name}_state *state);

/* Tests one value for each channel, with NAN for a missing one. `time` may be ECA_NO_TIME.
 * Gives the number of findings in `report`, which is nearly always 0. */
int {name}_update({name}_state *state, const float *values, eca_time time, eca_report *report);
{waveform.header}
#ifdef __cplusplus
}}
#endif
#endif
"""

_SOURCE = """\
/* {origin} */
#include "{name}.h"

{data}

void {name}_start({name}_state *state) {{
{views}
    memset(state, 0, sizeof *state);
{starts}
}}

int {name}_update({name}_state *state, const float *values, eca_time time, eca_report *report) {{
{views}
{updates}
    return report->count;
}}
{waveform.source}"""

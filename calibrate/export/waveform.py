"""The C that turns a window of samples into a bundle's channels."""

from typing import NamedTuple

import numpy as np

from calibrate.export.source import Program, literal
from edge_agent.formats.bundle import Bundle
from edge_agent.parsing.waveforms.features import MM_S2_PER_G, SEGMENT
from edge_agent.transforms.waveform import BANDS, feature_of

_CODE_BYTES = 2600
_FEATURES = BANDS + 3

_SIGNATURE = """\
eca_samples_fault {name}_features(
    {name}_state *state, int axis, const float *samples, long count, float *values)"""

_HEADER = """
#define {NAME}_AXES {axes}
#define {NAME}_RATE_HZ {rate_hz}
#define {NAME}_WINDOW {window}L /* In samples of one axis, or 0 if the bundle does not know it. */

/* Writes the features of one axis to their channels in `values`, and leaves the others alone.
 * Unless it gives ECA_SAMPLES_OK, they are NAN. Axes count from 0, as export-c lists them. */
{signature};
"""

_SOURCE = """
{signature} {{
    return eca_waveform_features({model}, {scratch}, axis, samples, count, values);
}}
"""


class WaveformParts(NamedTuple):
    """What it adds to the model's two files."""

    include: str = ""
    header: str = ""
    source: str = ""


def add_waveform(program: Program, bundle: Bundle, name: str) -> WaveformParts:
    waveform = bundle.transforms.waveform
    if not (waveform and waveform.rate_hz and waveform.axes):
        return WaveformParts()
    places = {channel: at for at, channel in enumerate(bundle.channels)}
    channels = [
        [*(places.get(one, -1) for one in waveform.channels_of(axis)), -1][:_FEATURES]
        for axis in waveform.axes
    ]
    has_velocity = any(one[-1] >= 0 for one in channels)
    kinds = {feature.kind for feature in filter(None, map(feature_of, bundle.channels))}
    if "velocity" in kinds and not has_velocity:
        program.left_out.append("velocity, as the bundle was fitted with no --counts-per-g")
    cosines = np.cos(2 * np.pi * np.arange(SEGMENT) / SEGMENT).round(12)
    fields = {
        "axis_count": len(waveform.axes),
        "fewest_samples": waveform.fewest_samples,
        "rate_hz": float(waveform.rate_hz),
        "mm_s2_per_count": has_velocity * MM_S2_PER_G / (waveform.counts_per_g or 1),
        "cosines": program.array("float", "cosines", cosines),
        "channels": program.array("long", "feature_channels", np.ravel(channels)),
    }
    program.code_bytes += _CODE_BYTES
    fill = {
        "NAME": name.upper(),
        "axes": len(waveform.axes),
        "rate_hz": literal(float(waveform.rate_hz)),
        "window": waveform.window or 0,
        "signature": _SIGNATURE.format(name=name),
        "model": program.struct("eca_waveform_model", "waveform_model", fields),
        "scratch": program.member("float", "spectrum", 2 * SEGMENT),
    }
    return WaveformParts(
        '\n#include "eca_waveform.h"', _HEADER.format(**fill), _SOURCE.format(**fill)
    )

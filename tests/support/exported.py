"""Builds an exported bundle, and runs it from Python or on an emulated Cortex-M4."""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from calibrate.export.folder import write_library
from calibrate.export.model import DEFAULT_NAME, generate
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.monitor import Monitor

HARNESS = Path(__file__).with_name("c")
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-Wvla"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
KINDS = ("level", "spread", "relation", "shape", "load", "run", "pause", "limit", "stuck")

_FINDING = np.dtype(
    [(key, np.intc) for key in ("index", "kind", "channel", "partner")]
    + [("before", np.float32), ("after", np.float32)]
)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def export(bundle, folder, name=DEFAULT_NAME):
    write_library(folder, generate(bundle, name), name)
    return sorted(folder.glob("src/*.c"))


def milliseconds(times, count):
    times = np.full(count, np.nan) if times is None else np.asarray(times, float)
    return np.nan_to_num(np.round(1000 * times), nan=-1).astype(np.int64)


def thresholds_as_fitted():
    """While this lasts, `auto` does not refine its thresholds. Nor does the C."""
    thresholds_for = Parameters.thresholds_for
    return patch.object(
        Parameters, "thresholds_for", lambda self, moments: thresholds_for(self, self.moments)
    )


def python_alarms(bundle, values, times):
    """The readings at which it gives a `change`, with `auto`'s thresholds held as fitted."""
    with thresholds_as_fitted():
        events = Monitor(bundle).update(values, times)
    return [event["index"] for event in events if event["event"] == "change"]


def alarms_in(findings):
    return sorted({one["index"] for one in findings if one["kind"] != "stuck"})


class Compiler:
    """The runtime is compiled once, and each model is linked with it."""

    def __init__(self, *flags):
        self._scratch = tempfile.TemporaryDirectory()
        self._flags, self._runtime, self._built = ["-std=c99", "-fPIC", *flags], None, 0

    def build(self, bundle, harness=None):
        """With a `harness` such as scores.c, it gives `scores` in place of findings."""
        self._built += 1
        folder = Path(self._scratch.name, str(self._built))
        runtime = [path for path in export(bundle, folder) if path.stem != DEFAULT_NAME]
        if self._runtime is None:
            call("cc", *self._flags, "-c", *runtime, cwd=folder)
            self._runtime = sorted(folder.glob("*.o"))
        own = folder / f"src/{DEFAULT_NAME}.c", HARNESS / "block.c"
        own = (HARNESS / harness,) if harness else own
        target = folder / "model.so"
        call(
            "cc",
            *self._flags,
            "-shared",
            f"-I{folder}/src",
            *own,
            *self._runtime,
            "-o",
            target,
            "-lm",
        )
        return Built(ctypes.CDLL(str(target)), len(bundle.channels))


class Built:
    def __init__(self, library, channels):
        self.library, self.channels = library, channels

    def start(self):
        return Stream(self)

    def run(self, values, times=None):
        return self.start().update(values, times)

    def scores(self, values, times, width):
        """A row for each reading before the first finding."""
        values, stamps = np.ascontiguousarray(values, np.float32), milliseconds(times, len(values))
        scores = np.empty((len(values), width), np.float32)
        count = self.library.score_block(values.ctypes, stamps.ctypes, scores.ctypes, len(values))
        return scores[:count]


class Stream:
    def __init__(self, built):
        self._built, self.readings = built, 0
        self.state = np.full(built.library.state_size() // 8 + 1, -1, np.int64)
        built.library.eca_model_start(self.state.ctypes)

    def features(self, axis, samples, values):
        """It writes to `values`, and gives the fault."""
        samples = np.ascontiguousarray(samples, np.float32)
        return self._built.library.eca_model_features(
            self.state.ctypes, axis, samples.ctypes, ctypes.c_long(len(samples)), values.ctypes
        )

    def update(self, values, times=None):
        """Each finding as a dict. The C takes the readings one at a time."""
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(values, np.float32).reshape(-1, self._built.channels)
        stamps, room = milliseconds(times, len(values)), len(values) // 4 + 64
        found = np.empty(room, _FINDING)
        arrays = (one.ctypes for one in (self.state, values, stamps, found))
        count = self._built.library.update_block(*arrays, len(values), room)
        assert count < room
        found["index"][:count] += self.readings
        self.readings += len(values)
        rows = (dict(zip(_FINDING.names, row, strict=True)) for row in found[:count].tolist())
        return [row | {"kind": KINDS[row["kind"]]} for row in rows]


def _on_cortex_m4(bundle, harness, folder, *flags):
    """What the harness prints, as words."""
    board = "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0,--defsym=__stack=0x400000"
    sources = [*export(bundle, folder), HARNESS / harness, "examples/bare_metal/startup.c"]
    flags = "-O2", *CORTEX_M4, *board, *flags
    call("arm-none-eabi-gcc", *flags, "-Isrc", *sources, "-lm", cwd=folder)
    emulator = "qemu-system-arm -M mps2-an386 -nographic -nic none -semihosting -icount shift=0"
    return call(
        *emulator.split(), "-kernel", "a.out", cwd=folder, stdin=subprocess.DEVNULL, timeout=300
    ).split()


def features_on_cortex_m4(bundle, axis, samples, folder):
    """The instructions for this window, and the values of all channels."""
    export(bundle, folder)
    np.float32(samples).tofile(folder / "samples.bin")
    count, *values = _on_cortex_m4(bundle, "features.c", folder, f"-DAXIS={axis}")
    return int(count), np.array(values, float)


def instructions_on_cortex_m4(bundle, values, times, folder):
    """The mean and the most for a reading, by QEMU's count."""
    export(bundle, folder)
    rows = np.empty(len(values), [("time", "<i8"), ("values", "<f4", (values.shape[1],))])
    rows["time"], rows["values"] = milliseconds(times, len(values)), values
    rows.tofile(folder / "readings.bin")
    return tuple(map(int, _on_cortex_m4(bundle, "instructions.c", folder)))


def linked_bytes(bundle, folder):
    """Flash and static RAM of the model alone, with all that it needs of the C library."""
    entry = f"-Wl,--gc-sections,-e,{DEFAULT_NAME}_update"
    roots = [
        f"-Wl,-u,{one}"
        for one in (
            "eca_kind_name",
            *(f"{DEFAULT_NAME}_{one}" for one in ("start", "features", "names", "json_names")),
        )
    ]
    flags = "-O2", "-ffunction-sections", "-fdata-sections", "-nostartfiles", "--specs=nano.specs"
    call(
        "arm-none-eabi-gcc",
        *flags,
        *CORTEX_M4,
        entry,
        *roots,
        *export(bundle, folder),
        "-lm",
        cwd=folder,
    )
    text, data, bss = map(int, call("arm-none-eabi-size", folder / "a.out").split()[6:9])
    return text + data, data + bss

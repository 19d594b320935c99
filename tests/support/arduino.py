"""Builds a sketch with Debian's Arduino AVR core as the IDE does, and runs it on simavr."""

import re
import subprocess
from pathlib import Path

import numpy as np

from tests.support.exported import HARNESS, KINDS, call, export, milliseconds

PLATFORM = Path("/usr/share/arduino/hardware/arduino/avr")
SKETCH = Path("examples/SerialAlerts/SerialAlerts.ino")
_CORE = PLATFORM / "cores/arduino"
_SPACES = "-Waddr-space-convert", "-Werror"  # A pointer to RAM would read nonsense for flash.


class Board:
    """`name` is as in boards.txt. The core is compiled once, into `folder`."""

    def __init__(self, name, folder):
        def setting(file, key):
            return re.search(rf"(?m)^{key}=(.*)", (PLATFORM / file).read_text())[1]

        def own(key):
            return setting("boards.txt", rf"{name}\.(?:menu\.cpu\.\w+\.)?{key}")

        self.mcu, self._folder = own("build.mcu"), folder
        self.flash, self.ram = int(own("upload.maximum_size")), int(own("upload.maximum_data_size"))
        self._flags = [f"-mmcu={self.mcu}", f"-DF_CPU={own('build.f_cpu')}", "-DARDUINO=10819"]
        self._flags += [f"-I{_CORE}", f"-I{PLATFORM / 'variants' / own('build.variant')}"]
        self._c, self._cpp, self._link = (
            re.sub(r"\{.*?\}", "", setting("platform.txt", f"compiler.{kind}.flags")).split()
            for kind in ("c", "cpp", "c.elf")
        )
        # Debian's avr-gcc defines this for C alone, and the core's WString.cpp needs it.
        self._cpp.append("-DDECIMAL_DIG=__DECIMAL_DIG__")
        call("avr-gcc", *self._c, *self._flags, *_CORE.glob("*.c"), cwd=folder)
        call("avr-g++", *self._cpp, *self._flags, *_CORE.glob("*.cpp"), cwd=folder)
        call("avr-gcc-ar", "rcs", "core.a", *folder.glob("*.o"), cwd=folder)

    def compile_library(self, bundle, folder):
        call("avr-gcc", *self._c, *self._flags, *_SPACES, *export(bundle, folder), cwd=folder)

    def link(self, folder, sketch=SKETCH):
        """Gives the flash and the static RAM of the whole firmware."""
        as_sketch = "-Isrc", "-I.", "-include", "Arduino.h", "-x", "c++", sketch, "-o", "sketch.o"
        call("avr-g++", *self._cpp, *self._flags, *as_sketch, cwd=folder)
        objects = *folder.glob("*.o"), self._folder / "core.a"
        call("avr-gcc", *self._link, f"-mmcu={self.mcu}", *objects, "-lm", cwd=folder)
        text, data, bss = map(int, call("avr-size", "a.out", cwd=folder).split()[6:9])
        return text + data, data + bss

    def run(self, folder, values, times):
        """Each finding, and the most stack that an update has used."""
        rows = ",\n".join("{" + ",".join(map(str, row)) + "}" for row in np.float32(values))
        first, second = milliseconds(times[:2], 2)
        (folder / "readings.h").write_text(
            f"const eca_time FIRST_MS = {first}LL, PERIOD_MS = {second - first}LL;\n"
            f"const float READINGS[][ECA_MODEL_CHANNELS] PROGMEM = {{{rows}}};\n"
        )
        self.link(folder, HARNESS / "avr.ino")
        command = "simavr", "-m", self.mcu, "-f", "16000000", "a.out"
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
        said = done.stdout + done.stderr
        findings = [
            {
                "index": int(index),
                "kind": KINDS[int(kind)],
                "channel": int(channel),
                "after": float(after),
            }
            for index, kind, channel, after in re.findall(r"found (\d+) (\d+) (\d+) (\S+);", said)
        ]
        return findings, int(re.search(r"stack (\d+);", said)[1])

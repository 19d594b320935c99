"""Writes the runtime, a model and the examples as an Arduino and PlatformIO library."""

from pathlib import Path

from calibrate.export.constants import constants_header
from calibrate.export.model import DEFAULT_NAME, ModelSource
from calibrate.output import write_whole
from edge_agent import __version__
from edge_agent.errors import InputError

_LIBRARY = Path(__file__).with_name("library")
_PROPERTIES = """\
name=EdgeChange
version={version}
author=edge-change-agent
maintainer=edge-change-agent
sentence=Tells when a sensor's behaviour changes.
paragraph=A fitted detector with a false-alarm budget, in C99 with no heap.
category=Data Processing
url=
architectures=*
includes={name}.h
"""


def write_library(folder: Path, model: ModelSource, name: str) -> None:
    """`src/` is written anew. Any other file stays as it is, as its user may have edited it."""
    files = {
        Path("src/eca_constants.h"): constants_header(),
        Path(f"src/{name}.h"): model.header,
        Path(f"src/{name}.c"): model.source,
        Path("library.properties"): _PROPERTIES.format(version=__version__, name=name),
    }
    for path in sorted(filter(Path.is_file, _LIBRARY.rglob("*"))):
        text = path.read_text(encoding="utf-8").replace(DEFAULT_NAME, name)
        files[path.relative_to(_LIBRARY)] = text.replace(DEFAULT_NAME.upper(), name.upper())
    try:
        if folder.exists() and any(folder.iterdir()) and not any(folder.glob("src/eca*.h")):
            raise InputError(f"{folder} holds other files: give a new folder, or an earlier export")
        for path, text in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            if path.parts[0] == "src" or not (folder / path).exists():
                write_whole(folder / path, text.encode())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error

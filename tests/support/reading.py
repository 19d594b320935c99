"""The same bytes through the laptop's reader and through the agent's."""

from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from edge_agent.parsing.messages.framing import Framer
from tests.support.decoding import Decoded


def lines_of(content, step=None):
    framer, step = Framer(), step or len(content)
    pieces = (content[at : at + step] for at in range(0, len(content), step))
    return [line for piece in pieces for line in framer.feed(piece)] + framer.finish()


def by_laptop(folder, content, **flags):
    """The recording, and the warnings."""
    path, notes = folder / "input", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, Options.of(flags), notes.append), "\n".join(notes)


def by_both(folder, content):
    """For each of the two: its values by channel, and its warnings."""
    recording, notes = by_laptop(folder, content)
    content = content if isinstance(content, bytes) else content.encode()
    found = Decoded(*lines_of(content), channels=())
    columns = map(list, zip(*found.values, strict=True))
    return [
        (dict(zip(recording.channels, recording.values.T.tolist(), strict=True)), notes),
        (dict(zip(found.intake.channels, columns, strict=True)), "\n".join(found.warnings)),
    ]

"""A value that must reach no log: a token, or an address that holds one."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.gateway.config.tables import ConfigTable


@dataclass(frozen=True)
class Secret:
    """It stands in the config, or on the first line of a file.

    The file is read only by a command that needs it, as others may have no right to.
    """

    text: str = field(default="", repr=False)
    file: Path | None = None

    def read(self) -> str:
        if self.file is None:
            return self.text
        # Under systemd the file may be root's alone, and the unit then loads a copy.
        copy = Path(os.environ.get("CREDENTIALS_DIRECTORY", self.file.parent), self.file.name)
        try:
            is_copied = not os.access(self.file, os.R_OK) and copy.exists()
            with (copy if is_copied else self.file).open(encoding="utf-8-sig") as file:
                text = file.readline(8192).strip()
        except OSError as error:
            raise InputError(f"cannot read {self.file}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"cannot read {self.file}: save it as UTF-8") from None
        if not (text and text.isprintable()):
            raise InputError(f"the first line of {self.file} is empty, or is not UTF-8 text")
        return text


def read_secret(table: ConfigTable, key: str) -> Secret | None:
    """From `KEY`, or from the file that `KEY_file` names."""
    text, file = table.text(key), table.path(f"{key}_file")
    if text and file:
        raise table.error(f"give {key} or {key}_file, not both")
    return Secret(text or "", file) if text or file else None

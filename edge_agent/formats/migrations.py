"""Every stored format, and the chain of migrations that brings an older one up to date.

Released migrations never change, and they import nothing that later work could alter: each spells
out the keys and the values of its day. docs/formats.md says how to add one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from edge_agent.errors import FormatError
from edge_agent.formats.versions import (
    database_to_2,
    database_to_3,
    stream_to_2,
    stream_to_3,
    to_2,
    to_3,
)

# Changes its first argument in place: a file's decoded map, or a database connection.
Migration = Callable[..., None]


@dataclass
class Format:
    """`migrations[0]` leads from version 1 to 2, and so on, so they determine the version."""

    name: str
    migrations: list[Migration] = field(default_factory=list)

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def check_version(self, version: object) -> int:
        """The version that a file claims, if this release can read it."""
        if type(version) is not int or version < 1:
            raise FormatError("it is damaged: it has no format version")
        if version > self.version:
            raise FormatError(
                f"its format version {version} is newer than this release reads "
                f"({self.version}): upgrade edge-change-agent"
            )
        return version

    def migrate(self, content: Any, version: int, *context: Any) -> None:
        """Bring `content` from its version to the current one. Each step also gets `context`."""
        for migration in self.migrations[self.check_version(version) - 1 :]:
            try:
                migration(content, *context)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
                # A migration runs before the codec has checked anything.
                raise FormatError(
                    f"it is damaged: it is not as version {version} was written ({error!r:.80})"
                ) from error


BUNDLE = Format("edge-change-agent bundle", [to_2.bundle, to_3.bundle])
# A state's migrations also get the file of its bundle.
MONITOR_STATE = Format("edge-change-agent state", [to_2.monitor_state, to_3.monitor_state])
STREAM_STATE = Format(
    "edge-change-agent stream", [stream_to_2.stream_state, stream_to_3.stream_state]
)
STATE_DB = Format("edge-change-agent state.db", [database_to_2.database, database_to_3.database])

"""What a Monitor remembers between readings, and how that is saved."""

from dataclasses import dataclass
from typing import Any

from edge_agent.clock import LATEST_TIME_S
from edge_agent.detectors.explain import Moved, Summary
from edge_agent.errors import FormatError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.monitor.health import HealthState
from edge_agent.monitor.history import History
from edge_agent.stored import bounded, stored

FORMAT = "edge-change-agent state"
VERSION = 1


@dataclass
class Learning:
    """A relearning under way. It takes effect once the stream has `refit_at` readings."""

    onset: int = bounded("onset", 0, 2**53)
    refit_at: int = bounded("refit_at", 0, 2**53)
    watching: bool = stored("watching", default=False)  # Whether the detector carries on meanwhile.
    alert_id: str | None = stored("alert_id", default=None)
    withheld: tuple[Moved, ...] = stored(
        "withheld", default=()
    )  # A change not told, as it seems to lead to an accepted state.
    accepted: bool = stored("accepted", default=False)
    quiet: bool = stored("quiet", default=False)  # It follows no event, and so ends with none.


@dataclass(frozen=True)
class OpenTrouble:
    """A `stuck` or `silent` that awaits its `recovered`. No channel means the whole stream."""

    trouble: str = stored("trouble")
    channel: int | None = stored("channel")
    alert_id: str = stored("alert_id")


@dataclass
class Memory:
    history: History = stored("history")
    normal: Summary = stored("normal")
    normal_since: int = bounded("normal_since", 0, 2**53)
    learning: Learning | None = stored("learning", default=None)
    earlier_normal: Summary | None = stored("earlier_normal", default=None)
    accepted: tuple[Summary, ...] = stored("accepted", default=())
    troubles: tuple[OpenTrouble, ...] = stored("troubles", default=())
    last_time_s: float | None = bounded("last_time_s", 0, LATEST_TIME_S, default=None)
    changes: int = bounded("changes", 0, 2**53, default=0)
    relearnings: int = bounded("relearnings", 0, 2**53, default=0)


@dataclass(frozen=True)
class Saved:
    """A model of None is the bundle's own."""

    bundle_checksum: str = stored("bundle_checksum")
    memory: Memory = stored("memory")
    health: HealthState = stored("health")
    model: Any = stored("model")
    detector_state: Any = stored("detector_state")
    earlier_model: Any = stored("earlier_model")


def pack(saved: Saved) -> bytes:
    return codec.seal(FORMAT, VERSION, codec.encode(saved))


def unpack(data: bytes, bundle: Bundle) -> Saved:
    """The saved state, with its models and the detector's state still encoded."""
    body, _ = codec.unseal(data, FORMAT, VERSION)
    if body.get("bundle_checksum") != bundle.checksum:
        raise FormatError("it was learned with another bundle")
    saved = codec.decode(Saved, body, len(bundle.channels))
    memory = saved.memory
    for moved in memory.learning.withheld if memory.learning else ():
        in_range = max(moved.channel, moved.partner or 0) < len(bundle.channels)
        if not in_range or (moved.kind == "relation") == (moved.partner is None):
            raise FormatError("it is damaged: it names a channel that the bundle lacks")
    count, learning = memory.history.count, memory.learning
    if memory.normal_since > count or (
        learning and not learning.onset <= count < learning.refit_at
    ):
        raise FormatError("it is damaged: its counts of readings disagree")
    return saved

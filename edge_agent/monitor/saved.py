"""What a Monitor remembers between readings, and how that is saved."""

from dataclasses import dataclass
from typing import Any

from edge_agent.clock import LATEST_TIME_S
from edge_agent.detectors.explain import Moved, Summary
from edge_agent.errors import FormatError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import MONITOR_STATE
from edge_agent.monitor.health import Fault, HealthState
from edge_agent.monitor.history import History
from edge_agent.monitor.phases import Phase
from edge_agent.stored import bounded, stored


@dataclass
class Relearning:
    """A relearning under way. It takes effect once the stream has `refit_at` readings.

    `withheld` is the change that awaits confirmation. `accepted` says that the operator has
    accepted the state that is being learned.
    """

    onset: int = bounded("onset", 0, 2**53)
    refit_at: int = bounded("refit_at", 0, 2**53)
    alert_id: str | None = stored("alert_id", default=None)
    withheld: tuple[Moved, ...] = stored("withheld", default=())
    accepted: bool = stored("accepted", default=False)


@dataclass(frozen=True)
class OpenFault:
    """A `stuck` or `silent` that awaits its `recovered`. No channel means the whole stream."""

    fault: Fault = stored("trouble")
    channel: int | None = stored("channel")
    alert_id: str = stored("alert_id")


@dataclass
class Memory:
    history: History = stored("history")
    normal: Summary = stored("normal")
    normal_since: int = bounded("normal_since", 0, 2**53)
    phase: Phase = stored("phase", default=Phase.WATCHING)
    relearning: Relearning | None = stored("learning", default=None)
    earlier_normal: Summary | None = stored("earlier_normal", default=None)
    accepted: tuple[Summary, ...] = stored("accepted", default=())
    faults: tuple[OpenFault, ...] = stored("troubles", default=())
    last_time_s: float | None = bounded("last_time_s", 0, LATEST_TIME_S, default=None)
    changes: int = bounded("changes", 0, 2**53, default=0)
    relearnings: int = bounded("relearnings", 0, 2**53, default=0)

    def __post_init__(self) -> None:
        count, relearning = self.history.count, self.relearning
        if (self.phase is Phase.WATCHING) != (relearning is None):
            raise ValueError("its phase does not suit its relearning")
        if self.normal_since > count or (
            relearning and not relearning.onset <= count < relearning.refit_at
        ):
            raise ValueError("its counts of readings disagree")
        for moved in relearning.withheld if relearning else ():
            in_range = max(moved.channel, moved.partner or 0) < len(self.normal.mean)
            if not in_range or (moved.kind == "relation") == (moved.partner is None):
                raise ValueError("it names a channel that the bundle lacks")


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
    return seal(MONITOR_STATE, codec.encode(saved))


def unpack(data: bytes, bundle: Bundle) -> Saved:
    """The saved state, with its models and the detector's state still encoded."""
    body, version, _ = unseal(MONITOR_STATE, data)
    if body.get("bundle_checksum") != bundle.checksum:
        raise FormatError("it was learned with another bundle")
    MONITOR_STATE.migrate(body, version, bundle.detector)
    return codec.decode(Saved, body, len(bundle.channels))

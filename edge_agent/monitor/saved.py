"""A Monitor's whole state, and how that is stored."""

from dataclasses import dataclass
from typing import Any

from edge_agent.errors import FormatError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import MONITOR_STATE
from edge_agent.monitor.health import HealthState
from edge_agent.monitor.limit_watch import LimitState
from edge_agent.monitor.memory import Memory
from edge_agent.monitor.sensor_faults import SensorFaults
from edge_agent.monitor.silence import SilenceState
from edge_agent.stored import stored


@dataclass(frozen=True)
class Saved:
    """A model of None is the bundle's own."""

    bundle_checksum: str = stored("bundle_checksum")
    memory: Memory = stored("memory")
    health: HealthState = stored("health")
    sensor_faults: SensorFaults = stored("sensor_faults")
    silence: SilenceState = stored("silence")
    limits: tuple[LimitState, ...] = stored("limits")
    model: Any = stored("model")
    detector_state: Any = stored("detector_state")
    earlier_model: Any = stored("earlier_model")

    def __post_init__(self) -> None:
        if any(one.channel >= len(self.health.last) for one in self.sensor_faults.answerable):
            raise ValueError("it names a channel that the bundle lacks")


def pack(saved: Saved) -> bytes:
    return seal(MONITOR_STATE, codec.encode(saved))


def unpack(data: bytes, bundle: Bundle) -> Saved:
    """The saved state, with its models and the detector's state still encoded."""
    body, version, _ = unseal(MONITOR_STATE, data)
    if body.get("bundle_checksum") != bundle.checksum:
        raise FormatError("it was learned with another bundle")
    MONITOR_STATE.migrate(body, version, bundle.to_bytes())
    return codec.decode(Saved, body, len(bundle.channels))

"""A Monitor's whole state, and how that is stored."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

from edge_agent.detectors.base import Model
from edge_agent.errors import FormatError
from edge_agent.formats import codec
from edge_agent.formats.bundle import Bundle
from edge_agent.formats.envelope import seal, unseal
from edge_agent.formats.migrations import MONITOR_STATE
from edge_agent.limits import Limit
from edge_agent.monitor.deviations import Deviations
from edge_agent.monitor.health import FAULTS, HealthState
from edge_agent.monitor.history import History
from edge_agent.monitor.incident import Incident, Moment, State
from edge_agent.monitor.labels import Label
from edge_agent.monitor.learner import LearnerState
from edge_agent.monitor.limit_watch import LimitState
from edge_agent.monitor.policy import Incidents
from edge_agent.monitor.watches import Watches
from edge_agent.stored import bounded, stored


@dataclass(frozen=True)
class Watched:
    """The part that needs no bundle. `changes` counts the `change` events."""

    incidents: Incidents = stored("incidents")
    limits: tuple[LimitState, ...] = stored("limits")
    changes: int = bounded("changes", 0, 2**53)

    def __post_init__(self) -> None:
        limits = {str(one.limit) for one in self.limits}
        for one in self.incidents.open:
            is_lost = one.topic == "limit" and one.subject not in limits
            if is_lost or one.topic == "failing" or one.state is State.CLEARED:
                raise ValueError("an incident is incomplete")

    @classmethod
    def of(cls, watches: Watches) -> Self:
        return cls(watches.incidents, watches.limits.states, watches.change_count)

    def without_detector(self) -> Self:
        incidents, labels = self.incidents.open, replace(self.incidents.labels)
        labels.forget_channels()
        kept = tuple(one for one in incidents if one.topic in ("limit", "link"))
        return replace(self, incidents=replace(self.incidents, open=kept, labels=labels))

    def renumbered(self) -> Self:
        """For a stream that counts its readings from 0 again."""
        twin = deepcopy(replace(self, changes=0))
        for record in (*twin.incidents.open, *twin.incidents.labels.log, *twin.limits):
            for name, value in vars(record).items():
                if isinstance(value, Moment):
                    setattr(record, name, replace(value, reading=0))
        for label in twin.incidents.labels.log:
            label.notified_at = 0
        return twin

    def put_into(self, watches: Watches) -> list[Limit]:
        """Gives the limits that are no longer set, and whose incident that has closed."""
        watches.incidents.open = self.incidents.open
        watches.incidents.labels = self.incidents.labels
        watches.incidents.pauses = self.incidents.pauses
        watches.limits.states, watches.change_count = self.limits, self.changes
        return watches.set_channels(watches.events.channels)


@dataclass(frozen=True)
class Saved:
    """A model of None is the bundle's own."""

    bundle_checksum: str = stored("bundle_checksum")
    watched: Watched = stored("watched")
    history: History = stored("history")
    health: HealthState = stored("health")
    changes: Deviations = stored("changes")
    learner: LearnerState = stored("learner")
    model: Any = stored("model")
    reference_model: Any = stored("reference_model")
    detector_state: Any = stored("detector_state")

    def __post_init__(self) -> None:
        count, relearning = self.history.count, self.learner.relearning
        deviations, incidents = self.changes.all, self.watched.incidents
        active = [one for one in deviations if not one.is_over]
        if (
            self.learner.since > count
            or (relearning and not relearning.onset <= count < relearning.refit_at)
            or (active and self.changes.check_at <= count)
            or any(max(one.since, one.back_since or 0) >= count for one in deviations)
        ):
            raise ValueError("its counts of readings disagree")
        changes = {one.id: one.state for one in incidents.open if one.topic == "change"}
        ids = {one.incident_id for one in deviations} - {None}
        going_on = {one for one, state in changes.items() if state is State.ACTIVE}
        if ids != set(changes) or {one.incident_id for one in active} - {None} != going_on:
            raise ValueError("an incident is incomplete")
        labelled = (moved for one in incidents.labels.log for moved in one.changes)
        named = [relearning.ordered if relearning else ()]
        for moved in (*labelled, *(one.moved for one in deviations)):
            named.append(moved.channels + moved.predictors)
            if (moved.kind == "relation") == (moved.partner is None):
                raise ValueError("a relation needs two channels")
        if any(at >= len(self.health.last) for some in named for at in some):
            raise ValueError("it names a channel that the bundle lacks")


def save(watches: Watches) -> bytes:
    bundle, changes, health = watches.bundle, watches.changes, watches.health
    assert bundle and changes and health
    detector = changes.learner.detector
    working, reference = (
        None if one is changes.model else one for one in (detector.model, changes.learner.reference)
    )
    states = watches.history, health.state, changes.deviations, changes.learner.state
    saved = Saved(bundle.checksum, Watched.of(watches), *states, working, reference, detector.state)
    return seal(MONITOR_STATE, codec.encode(saved))


def resume(watches: Watches, data: bytes) -> list[Limit]:
    """Fill new watches that have their bundle. If it raises FormatError, they stay as they were."""
    bundle, changes, health = watches.bundle, watches.changes, watches.health
    assert bundle and changes and health

    def model_from(encoded: Any) -> Model:
        if encoded is None:
            return changes.model
        return bundle.decode_model(encoded).with_minimum_effect(changes.minimum_effect)

    saved, learner = _unpack(data, bundle), changes.learner
    working = model_from(saved.model)
    reference = (
        working if saved.reference_model == saved.model else model_from(saved.reference_model)
    )
    detector = working.start()
    detector.state = codec.decode_like(detector.state, saved.detector_state, len(bundle.channels))
    learner.state, learner.reference, learner.detector = saved.learner, reference, detector
    changes.deviations, health.state = saved.changes, saved.health
    watches.history.take_from(saved.history)
    closed = saved.watched.put_into(watches)
    health.read_labels()
    return closed


def _unpack(data: bytes, bundle: Bundle) -> Saved:
    """The saved state, with its models and the detector's state still encoded."""
    body, version, _ = unseal(MONITOR_STATE, data)
    if body.get("bundle_checksum") != bundle.checksum:
        raise FormatError("it was learned with another bundle")
    MONITOR_STATE.migrate(body, version, bundle.to_bytes())
    saved = codec.decode(Saved, body, len(bundle.channels))
    incidents = saved.watched.incidents
    records: list[Incident | Label] = [*incidents.open, *incidents.labels.log]
    if any(one.topic in FAULTS and one.subject not in bundle.channels for one in records):
        raise FormatError("it is damaged: it names a channel that the bundle lacks")
    return saved

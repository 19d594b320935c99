"""Every state and transition of the agent and its streams.

There are three machines. `AgentState` is the process's life. `StreamState` says what a stream does
with its readings, and whether the worker has a job of it. `FailureState` says whether our own code
works on a stream; it runs beside `StreamState`, since a stream can fail in any of those.

Each table maps a state and a trigger to the next state. A pair that is absent cannot happen, so it
raises. The states of an incident are in `monitor/policy.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from typing import Generic, TypeVar

S = TypeVar("S", bound=Enum)
T = TypeVar("T", bound=Enum)


class StateMachine(Generic[S, T]):
    def __init__(self, transitions: Mapping[S, Mapping[T, S]], state: S) -> None:
        self.state = state
        self._transitions = transitions

    def fire(self, trigger: T) -> None:
        following = self._transitions[self.state].get(trigger)
        if following is None:
            raise RuntimeError(f"{trigger} cannot happen in {self.state}")
        self.state = following


class AgentState(Enum):
    RUNNING = auto()
    RELOAD_PENDING = auto()  # A reload replaces streams, so it waits until the worker has none.
    FINISHING = auto()  # The only source has ended. All that it sent is still tested and refitted.
    DRAINING = auto()  # What has arrived is still tested, but the worker gets no new job.
    CLOSING = auto()  # New messages are ignored, while the state is saved and events are sent.


class AgentTrigger(Enum):
    RELOAD_ASKED = auto()
    RELOADED = auto()
    INPUT_ENDED = auto()
    STOP = auto()
    DRAINED = auto()


AGENT_TRANSITIONS = {
    AgentState.RUNNING: {
        AgentTrigger.RELOAD_ASKED: AgentState.RELOAD_PENDING,
        AgentTrigger.INPUT_ENDED: AgentState.FINISHING,
        AgentTrigger.STOP: AgentState.DRAINING,
    },
    AgentState.RELOAD_PENDING: {
        AgentTrigger.RELOAD_ASKED: AgentState.RELOAD_PENDING,
        AgentTrigger.RELOADED: AgentState.RUNNING,
        AgentTrigger.INPUT_ENDED: AgentState.FINISHING,
        AgentTrigger.STOP: AgentState.DRAINING,
    },
    AgentState.FINISHING: {
        AgentTrigger.RELOAD_ASKED: AgentState.FINISHING,
        AgentTrigger.INPUT_ENDED: AgentState.FINISHING,
        AgentTrigger.STOP: AgentState.DRAINING,
    },
    AgentState.DRAINING: {
        AgentTrigger.RELOAD_ASKED: AgentState.DRAINING,
        AgentTrigger.INPUT_ENDED: AgentState.DRAINING,
        AgentTrigger.STOP: AgentState.DRAINING,
        AgentTrigger.DRAINED: AgentState.CLOSING,
    },
    AgentState.CLOSING: {
        AgentTrigger.RELOAD_ASKED: AgentState.CLOSING,
        AgentTrigger.INPUT_ENDED: AgentState.CLOSING,
        AgentTrigger.STOP: AgentState.CLOSING,
    },
}


class StreamState(Enum):
    COLLECTING = auto()  # It has no bundle, and gathers the readings for its first fit.
    FITTING = auto()  # The worker has the first fit. Readings and commands wait.
    MONITORING = auto()
    REFITTING = auto()  # The worker has a relearning, or a swap of bundles. All else waits.


class StreamTrigger(Enum):
    BUNDLE_SET = auto()  # From the config, a saved state, a first fit or a deploy.
    BUNDLE_DROPPED = auto()  # It has adopted other channels, and must learn them.
    JOB_BEGUN = auto()
    JOB_ENDED = auto()


STREAM_TRANSITIONS = {
    StreamState.COLLECTING: {
        StreamTrigger.BUNDLE_SET: StreamState.MONITORING,
        StreamTrigger.JOB_BEGUN: StreamState.FITTING,
    },
    StreamState.FITTING: {StreamTrigger.JOB_ENDED: StreamState.COLLECTING},
    StreamState.MONITORING: {
        StreamTrigger.BUNDLE_SET: StreamState.MONITORING,
        StreamTrigger.BUNDLE_DROPPED: StreamState.COLLECTING,
        StreamTrigger.JOB_BEGUN: StreamState.REFITTING,
    },
    StreamState.REFITTING: {StreamTrigger.JOB_ENDED: StreamState.MONITORING},
}


class FailureState(Enum):
    WORKING = auto()
    SUSPECT = auto()  # There was one internal error, which is only logged.
    FAILING = auto()  # It recurred. Entering raises `failing`, and leaving raises `recovered`.


class FailureTrigger(Enum):
    ERROR = auto()
    CLEAN_RUN = auto()  # Enough readings were tested with no error.


FAILURE_TRANSITIONS = {
    FailureState.WORKING: {FailureTrigger.ERROR: FailureState.SUSPECT},
    FailureState.SUSPECT: {
        FailureTrigger.ERROR: FailureState.FAILING,
        FailureTrigger.CLEAN_RUN: FailureState.WORKING,
    },
    FailureState.FAILING: {
        FailureTrigger.ERROR: FailureState.FAILING,
        FailureTrigger.CLEAN_RUN: FailureState.WORKING,
    },
}

"""Refines the thresholds from quiet readings, at the end of each epoch."""

import numpy as np

from edge_agent.detectors.auto import constants as c
from edge_agent.detectors.auto.contrasts.ewma import JUMP, TESTED
from edge_agent.detectors.auto.contrasts.parameters import Parameters
from edge_agent.detectors.auto.contrasts.state import (
    GATHERING,
    IN_USE,
    REFERENCE,
    WAITING,
    WORKING,
    ContrastState,
)
from edge_agent.detectors.auto.contrasts.thresholds.moments import COUNT, forget, merge
from edge_agent.detectors.auto.contrasts.tracker import Contrasts

_EPOCH_READINGS = c.EPOCH * c.TICK
# Moments wait for one to two times this many epochs, so that a change cannot raise its own bar.
_WAIT = np.maximum(2 * TESTED // _EPOCH_READINGS, 1)


def refine(model: Parameters, state: ContrastState, latest: Contrasts) -> bool:
    """Take in the moments that have waited long enough. Says whether any threshold has changed."""
    moments, columns_of = state.moments, model.features.layout.columns_of
    held, settling = columns_of(model.load.with_followers(state.held)), columns_of(state.settling)
    moments[WAITING:, :, held | settling] = 0
    epochs = state.clock // _EPOCH_READINGS
    for slots in (slice(np.count_nonzero(epochs % _WAIT == 0)), slice(JUMP, None)):
        due = moments[..., slots]
        merge(due[IN_USE], due[WAITING])
        due[WAITING], due[GATHERING] = due[GATHERING], 0
    is_young = moments[IN_USE, COUNT, :, 0].max() < c.FEW_READINGS
    if has_changed := bool(is_young or epochs % c.EPOCHS_FOR_NEW_THRESHOLDS == 0):
        forget(moments[IN_USE])
        state.thresholds = model.thresholds_for(moments[IN_USE])
    if (unanchored := np.isnan(state.anchor[WORKING]) & ~settling).any():
        filled = np.broadcast_to(latest.long_weight, latest.long.shape)[-1] >= c.ANCHOR_WEIGHT
        state.anchor[WORKING, unanchored & filled] = latest.long[-1, unanchored & filled]
        state.anchor[REFERENCE, ~held] = state.anchor[WORKING, ~held]
        has_changed = True
    return has_changed

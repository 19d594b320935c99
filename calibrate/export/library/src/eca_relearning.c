/* After an alarm a channel goes untested for ECA_RELEARN_SIZE readings, which give its working
 * copy a new level, noise and range. They are taken in blocks. The first is the way there, and is
 * passed over. */
#include "eca_auto.h"

#define BLOCK (ECA_RELEARN_SIZE / (ECA_NOISE_BLOCKS + 1))
#define NOISE_MARGIN 1.2f /* Two standard errors, as too low a noise would cause false alarms. */

void eca_begin_relearning(const eca_auto *self, int at) {
    eca_channel *channel = &self->channels[at];
    memset(&channel->relearning, 0, sizeof channel->relearning);
    channel->relearning.remaining = ECA_RELEARN_SIZE;
    channel->recovery.is_held = 1;
    eca_contrasts_restart(self, at);
    eca_forget_anchors(self, at);
}

/* A running mean for each regime. A channel with no regimes of its own moves as one, and starts
 * afresh in each block, so that it ends where the channel is now. Its residual moves along. */
static void recentre(const eca_auto *self, int at, int is_new_block) {
    eca_channel *channel = &self->channels[at];
    int regimes = self->model->regime_count, has_regimes = self->model->channels[at].has_regimes;
    int first = has_regimes ? self->stream->regime : 0, end = has_regimes ? first + 1 : regimes;
    float *centres = self->centres + at * regimes, *counts = self->counts + at * regimes, shift;
    if (is_new_block && (!has_regimes || channel->relearning.remaining >= ECA_NOISE_BLOCKS * BLOCK))
        memset(counts, 0, sizeof(float) * (size_t)regimes);
    shift = channel->residual / ++counts[first];
    for (int regime = first; regime < end; regime++) centres[regime] += shift * channel->unit;
    channel->residual -= shift;
    channel->expected += shift * channel->unit;
}

/* The median of the blocks is not fooled by a further step. Where the spread is not tested, nothing
 * would lower the noise again, so it stays as fitted. */
static void take_new_noise(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_channel *channel = &self->channels[at];
    ECA_CONST float *thresholds = model->thresholds + ECA_DRIFT * eca_columns(model);
    float squares = eca_median(channel->relearning.squared_moves, ECA_NOISE_BLOCKS);
    float noise = sqrtf(squares / (2.0f * BLOCK)), fitted = model->channels[at].noise_gain;
    int is_tested = isfinite(thresholds[ECA_SPREADS * model->channel_count + at]);
    channel->noise_gain =
        is_tested && noise > ECA_SAME_NOISE * fitted ? NOISE_MARGIN * noise : fitted;
}

void eca_relearn(const eca_auto *self, int at) {
    eca_channel *channel = &self->channels[at];
    eca_relearning *relearning = &channel->relearning;
    int block = (relearning->remaining - 1) / BLOCK;
    if (isnan(channel->residual)) return;
    if (block < ECA_NOISE_BLOCKS && relearning->last_regime == self->stream->regime) {
        float move = channel->residual - relearning->last;
        relearning->squared_moves[block] += move * move;
    }
    recentre(self, at, relearning->remaining % BLOCK == 0);
    relearning->last = channel->residual;
    relearning->last_regime = self->stream->regime;
    if (--relearning->remaining) return;
    take_new_noise(self, at);
    eca_range_accept(self, at);
}

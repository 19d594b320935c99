/* After an alarm a channel goes untested for ECA_RELEARN_SIZE readings, which give its new level,
 * noise and range. They are taken in blocks. The first is the way there, and is passed over. */
#include "eca_auto.h"

#define BLOCK (ECA_RELEARN_SIZE / (ECA_NOISE_BLOCKS + 1))
#define NOISE_MARGIN 1.2f /* Two standard errors, as too low a noise would cause false alarms. */
#define NOT_TESTED 1e30f

void eca_begin_relearning(const eca_auto *self, int at) {
    const eca_auto_model *model = self->model;
    eca_relearning *relearning = &self->channels[at].relearning;
    memset(relearning, 0, sizeof *relearning);
    relearning->remaining = ECA_RELEARN_SIZE;
    eca_contrasts_restart(self, at);
    for (int group = 0; group < ECA_RELATIONS; group++)
        self->anchors[group * model->channel_count + at] = NAN;
    for (int pair = 0; pair < model->pair_count; pair++)
        if (model->pairs[2 * pair] == at || model->pairs[2 * pair + 1] == at)
            self->anchors[ECA_RELATIONS * model->channel_count + pair] = NAN;
}

/* A running mean for each regime. A channel with no regimes of its own moves as one, and starts
 * afresh in each block, so that it ends where the channel is now. Gives how far it moved. */
static float recentre(const eca_auto *self, int at, int is_new_block) {
    const eca_channel *channel = &self->channels[at];
    int regimes = self->model->regime_count, has_regimes = self->model->channels[at].has_regimes;
    int first = has_regimes ? self->stream->regime : 0, end = has_regimes ? first + 1 : regimes;
    float *centres = self->centres + at * regimes, *counts = self->counts + at * regimes, shift;
    if (is_new_block && (!has_regimes || channel->relearning.remaining >= ECA_NOISE_BLOCKS * BLOCK))
        memset(counts, 0, sizeof(float) * (size_t)regimes);
    shift = channel->residual / ++counts[first];
    for (int regime = first; regime < end; regime++) centres[regime] += shift * channel->unit;
    return shift;
}

/* The median of the blocks is not fooled by a further step. Where the spread is not tested, nothing
 * would lower the noise again, so it stays as fitted. */
static void take_new_noise(const eca_auto *self, int at) {
    const eca_auto_model *model = self->model;
    eca_channel *channel = &self->channels[at];
    const float *thresholds = model->thresholds + ECA_DRIFT * eca_columns(model);
    float squares = eca_median(channel->relearning.squared_moves, ECA_NOISE_BLOCKS);
    float noise = sqrtf(squares / (2.0f * BLOCK)), fitted = model->channels[at].noise_gain;
    int is_tested = thresholds[ECA_SPREADS * model->channel_count + at] < NOT_TESTED;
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
    relearning->last = channel->residual - recentre(self, at, relearning->remaining % BLOCK == 0);
    relearning->last_regime = self->stream->regime;
    if (--relearning->remaining) return;
    take_new_noise(self, at);
    eca_range_accept(self, at);
}

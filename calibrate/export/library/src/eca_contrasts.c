/* The contrast tests. Each residual gives a few features, which are summed over a tick of readings
 * and then averaged exponentially (EWMA) at spans that double. A contrast is a statistic at one
 * span against the same at a longer one, or against a fixed anchor.
 */
#include "eca_auto.h"

#define LARGEST_MOVE 5.0f /* So that one step cannot pass for more noise. */
#define MOVE_SPAN 24.0f
#define EPOCH_READINGS (ECA_EPOCH * ECA_TICK)
#define LEAST_DIVISOR 1e-12f
#define TINY 1e-25f /* Keeps an average from fading into subnormal numbers, which are slow. */

static ECA_CONST float rates[ECA_SPAN_COUNT] = ECA_EWMA_RATES;

/* Judges the residual from two readings ago, and replaces a spike by the median of five. Gives how
 * far it stood out. The allowance grows by the step around it, so that a step stays whole. */
static float despike(eca_channel *channel, float limit, float *level) {
    float *tail = channel->tail, newest = channel->residual, value = tail[2];
    float one = eca_max(eca_min(tail[0], tail[1]), eca_min(tail[3], newest));
    float other = eca_min(eca_max(tail[0], tail[1]), eca_max(tail[3], newest));
    float median = eca_min(eca_max(value, eca_min(one, other)), eca_max(one, other));
    float spike = (fabsf(value - median) - eca_max(one - other, 0.0f)) / channel->noise_gain;
    *level = spike > limit ? median : value;
    for (int at = 0; at < 3; at++) tail[at] = tail[at + 1];
    tail[3] = newest;
    return spike;
}

static void note_jump(ECA_CONST eca_channel_model *fitted, eca_channel *channel, float from,
                      float to) {
    float move = (to - from) / channel->noise_gain, jump = move * move;
    if (fitted->is_bursty) {
        /* Among others of its size, as on a day of passing clouds, a jump is no step. */
        float *recent = channel->recent_jumps, largest = 0.0f;
        for (int at = 0; at < ECA_BURST_LENGTH; at++) largest = eca_max(recent[at], largest);
        memmove(recent, recent + 1, sizeof(float) * (ECA_BURST_LENGTH - 1));
        recent[ECA_BURST_LENGTH - 1] = jump;
        if (jump <= ECA_ABOVE_BURST * ECA_ABOVE_BURST * largest) return;
    }
    if (jump > channel->jump) {
        channel->jump = jump;
        channel->jumped_from = from;
    }
}

static void add_channel(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    ECA_CONST eca_channel_model *fitted = &model->channels[at];
    eca_channel *channel = &self->channels[at];
    float *own = self->tick + at, earlier = channel->cleaned[0], previous = channel->cleaned[1];
    float level, spike, move, predicted, energy;
    int stride = model->channel_count;

    channel->is_aligned = 0.0f;
    if (isnan(channel->residual) || channel->relearning.remaining) {
        channel->unbroken = 0;
        if (fitted->is_bursty) note_jump(fitted, channel, 0.0f, 0.0f);
        return;
    }
    spike = despike(channel, model->spike, &level);
    channel->cleaned[0] = previous;
    channel->cleaned[1] = level;
    channel->unbroken += channel->unbroken < ECA_WARM_UP;
    if (channel->blind) {
        /* A step at the very end of a relearning has left the wrong level, so it begins again. */
        int is_off = !fitted->wanders && fabsf(level) > ECA_CLEAR_STEP * channel->noise_gain;
        if (!--channel->blind && is_off && isnan(self->anchors[at])) eca_begin_relearning(self, at);
        return;
    }
    note_jump(fitted, channel, previous, level);
    move = eca_clip((level - previous) / channel->noise_gain, LARGEST_MOVE);
    channel->move_energy += (move * move / 2.0f + TINY - channel->move_energy) / MOVE_SPAN;

    /* A wandering channel keeps its slope, and a steady one returns to its recent mean. */
    predicted = fitted->wanders
                    ? 2.0f * previous - earlier
                    : channel->mean + fitted->ar_coefficient * (previous - channel->mean);
    channel->innovation = eca_clip(
        (level - predicted) / (fitted->innovation_size * channel->noise_gain), model->clip);
    channel->is_aligned = channel->unbroken > ECA_IN_STEP ? 1.0f : 0.0f;
    energy = channel->innovation * channel->innovation;
    own[ECA_LEVELS * stride] += level / channel->noise_gain;
    own[ECA_PEAKS * stride] += expf(-energy) + model->peak_weight * eca_min(energy, 4.0f);
    own[ECA_SPREADS * stride] += energy;
    own[ECA_GLITCHES * stride] += spike > model->glitch ? 1.0f : 0.0f;
    own[eca_columns(model) + model->pair_count] += 1.0f;
}

static void add_pairs(const eca_auto *self) {
    ECA_CONST eca_auto_model *model = self->model;
    int pairs = model->pair_count;
    float *products = self->tick + ECA_RELATIONS * model->channel_count;
    float *energies = products + pairs, *weights = energies + pairs + model->channel_count;
    float least_energy = model->correlation_floor;
    for (int pair = 0; pair < pairs; pair++) {
        const eca_channel *first = &self->channels[model->pairs[2 * pair]];
        const eca_channel *second = &self->channels[model->pairs[2 * pair + 1]];
        float a = first->innovation, b = second->innovation;
        float weight = first->is_aligned * second->is_aligned;
        products[pair] += weight * a * b;
        energies[pair] += weight * (0.5f * (a * a + b * b) + least_energy);
        weights[pair] += weight;
    }
}

/* Four at a time, as on a microcontroller the loop itself costs a third of each turn. */
static void smooth(float *averages, const float *tick, int count, float rate) {
    for (; count >= 4; count -= 4, averages += 4, tick += 4) {
        float a = averages[0] + rate * (tick[0] - averages[0]);
        float b = averages[1] + rate * (tick[1] - averages[1]);
        float c = averages[2] + rate * (tick[2] - averages[2]);
        float d = averages[3] + rate * (tick[3] - averages[3]);
        averages[0] = a, averages[1] = b, averages[2] = c, averages[3] = d;
    }
    while (count--) averages[count] += rate * (tick[count] - averages[count]);
}

/* Nothing but a level can be estimated from so few readings. */
static void update_short_span(const eca_auto *self, int span) {
    ECA_CONST eca_auto_model *model = self->model;
    int channels = model->channel_count, weights = eca_columns(model) + model->pair_count;
    float *averages = self->averages + span * eca_features(model);
    float *out = self->statistics + span * eca_columns(model);
    smooth(averages, self->tick, channels, rates[span]);
    smooth(averages + weights, self->tick + weights, channels, rates[span]);
    for (int at = 0; at < channels; at++)
        out[at] = averages[at] / (averages[weights + at] + LEAST_DIVISOR);
}

/* A relation's statistic is the odds (1 + r) / (1 - r), whose logarithm is twice Fisher's z. */
static void update_span(const eca_auto *self, int span) {
    ECA_CONST eca_auto_model *model = self->model;
    int channels = model->channel_count, pairs = model->pair_count, features = eca_features(model);
    float *averages = self->averages + span * features;
    float *out = self->statistics + span * eca_columns(model);
    const float *products = averages + ECA_RELATIONS * channels, *energies = products + pairs;
    const float *weights = energies + pairs;
    float spread_floor = model->spread_floor, glitch_floor = model->glitch_floor;
    /* The longest spans are only baselines, for which no pair's weight is needed. */
    smooth(averages, self->tick, span < ECA_DRIFT ? features : features - pairs, rates[span]);
    for (int at = 0; at < channels; at++) {
        const float *from = averages + at;
        float *to = out + at, scale = 1.0f / (weights[at] + LEAST_DIVISOR);
        to[ECA_LEVELS * channels] = from[ECA_LEVELS * channels] * scale;
        to[ECA_PEAKS * channels] = from[ECA_PEAKS * channels] * scale;
        to[ECA_SPREADS * channels] = from[ECA_SPREADS * channels] * scale + spread_floor;
        to[ECA_GLITCHES * channels] = from[ECA_GLITCHES * channels] * scale + glitch_floor;
    }
    out += ECA_RELATIONS * channels;
    for (int pair = 0; pair < pairs; pair++) {
        float energy = energies[pair] + LEAST_DIVISOR;
        out[pair] = (energy + products[pair]) / (energy - products[pair]);
    }
}

static void end_tick(const eca_auto *self) {
    int features = eca_features(self->model);
    float *tick = self->tick;
    for (int at = 0; at < features; at++) tick[at] = tick[at] * (1.0f / ECA_TICK) + TINY;
    for (int span = 0; span < ECA_SHORT_SPANS; span++) update_short_span(self, span);
    for (int span = ECA_SHORT_SPANS; span < ECA_SPAN_COUNT; span++) update_span(self, span);
    memset(tick, 0, sizeof(float) * (size_t)features);
}

static int columns_in(ECA_CONST eca_auto_model *model, int slot) {
    return slot < ECA_SHORT_SPANS || slot == ECA_JUMP ? model->channel_count : eca_columns(model);
}

static int span_of(int slot) { return slot == ECA_DRIFT ? ECA_DRIFT_SPAN : slot; }

static const float *recent_row(const eca_auto *self, int slot) {
    return self->statistics + span_of(slot) * eca_columns(self->model);
}

static const float *baseline_row(const eca_auto *self, int slot) {
    if (slot == ECA_DRIFT) return self->anchors;
    return self->statistics + (slot + ECA_BASELINE_DOUBLINGS) * eca_columns(self->model);
}

/* The share of its usual values that an average holds. With fewer it is noisier. */
static float filled(const eca_auto *self, int span, int column) {
    ECA_CONST eca_auto_model *model = self->model;
    int channels = model->channel_count, pair = column - ECA_RELATIONS * channels;
    int own = pair < 0 ? column % channels : channels + pair;
    const float *weights = self->averages + (span + 1) * eca_features(model);
    weights -= channels + model->pair_count;
    return eca_min(weights[own] / (model->coverage[own] * ECA_FULL), 1.0f);
}

static float ratio_against(const eca_auto *self, int slot, int column, float baseline) {
    ECA_CONST eca_auto_model *model = self->model;
    float recent = recent_row(self, slot)[column], share = filled(self, span_of(slot), column);
    int is_linear = column < ECA_SPREADS * model->channel_count;
    float contrast = is_linear ? recent - baseline : logf(recent / baseline);
    return fabsf(contrast) * sqrtf(share / model->thresholds[slot * eca_columns(model) + column]);
}

static float tolerance_of(const eca_auto *self, int column) {
    int channels = self->model->channel_count, pair = column - ECA_RELATIONS * channels;
    if (pair < 0) return self->channels[column % channels].tolerance;
    return eca_max(self->channels[self->model->pairs[2 * pair]].tolerance,
                   self->channels[self->model->pairs[2 * pair + 1]].tolerance);
}

float eca_contrast_ratio(const eca_auto *self, int slot, int column) {
    float baseline, tolerance = slot == ECA_DRIFT ? 1.0f : tolerance_of(self, column);
    if (column >= columns_in(self->model, slot)) return 0.0f;
    if (slot == ECA_JUMP)
        return sqrtf(self->channels[column].jump) /
               (self->model->channels[column].jump_threshold * tolerance);
    baseline = baseline_row(self, slot)[column];
    return isnan(baseline) ? 0.0f : ratio_against(self, slot, column, baseline) / tolerance;
}

/* Nearly all contrasts are far below their thresholds, which shows with no logarithm, as
 * |log(a / b)| <= |a - b| / sqrt(a b). The few others are then worked out in full. */
static int fails_in(const eca_auto *self, int slot) {
    int columns = columns_in(self->model, slot);
    int first_ratio = slot < ECA_SHORT_SPANS ? columns : ECA_SPREADS * self->model->channel_count;
    const float *a = recent_row(self, slot), *b = baseline_row(self, slot);
    ECA_CONST float *thresholds = self->model->thresholds + slot * eca_columns(self->model);
    int doubtful = 0;
    for (int at = 0; at < first_ratio; at++)
        doubtful += (a[at] - b[at]) * (a[at] - b[at]) > thresholds[at];
    for (int at = first_ratio; at < columns; at++)
        doubtful += (a[at] - b[at]) * (a[at] - b[at]) > thresholds[at] * a[at] * b[at];
    for (int at = 0; doubtful && at < columns; at++) {
        float bound = at < first_ratio ? thresholds[at] : thresholds[at] * a[at] * b[at];
        if ((a[at] - b[at]) * (a[at] - b[at]) > bound && eca_contrast_ratio(self, slot, at) > 1.0f)
            return 1;
    }
    return 0;
}

static int any_test_fails(const eca_auto *self) {
    for (int slot = 0; slot <= ECA_DRIFT; slot++)
        if (fails_in(self, slot)) return 1;
    for (int at = 0; at < self->model->channel_count; at++)
        if (eca_contrast_ratio(self, ECA_JUMP, at) > 1.0f) return 1;
    return 0;
}

static void follow_means(const eca_auto *self) {
    const float *levels = recent_row(self, ECA_DRIFT);
    float two_ticks = (2.0f * ECA_TICK - 0.5f) / (ECA_TICK << ECA_DRIFT_SPAN);
    for (int at = 0; at < self->model->channel_count; at++)
        if (filled(self, ECA_DRIFT_SPAN, at) * self->model->coverage[at] > two_ticks)
            self->channels[at].mean = levels[at] * self->channels[at].noise_gain;
}

/* A statistic that is back near the reference's anchor takes that again. A wandering level gets no
 * other: it would only drift from each in turn, and its range is still tested. */
static void end_epoch(const eca_auto *self) {
    for (int column = 0; column < eca_columns(self->model); column++) {
        float *anchor = &self->anchors[column], reference = self->model->anchors[column];
        int wanders = column < self->model->channel_count && self->model->channels[column].wanders;
        if (wanders && self->channels[column].recovery.is_held) continue;
        if (*anchor == reference || filled(self, ECA_DRIFT_SPAN, column) < ECA_ANCHOR_WEIGHT)
            continue;
        if (ratio_against(self, ECA_DRIFT, column, reference) <= ECA_STILL_OFF)
            *anchor = reference;
        else if (isnan(*anchor) && (!wanders || isnan(reference)))
            *anchor = recent_row(self, ECA_DRIFT)[column];
    }
}

int eca_contrasts_update(const eca_auto *self) {
    int *clock = &self->stream->clock, has_failed;
    for (int at = 0; at < self->model->channel_count; at++) {
        if (*clock % ECA_TICK == 0) self->channels[at].jump = 0.0f;
        add_channel(self, at);
    }
    add_pairs(self);
    if (++*clock % ECA_TICK) return 0;
    end_tick(self);
    has_failed = any_test_fails(self);
    /* The clock runs through two epochs, and then through the second one again and again. So its
     * powers of two come early on, while the means are still to be found, and then once an epoch.
     */
    if (*clock >= 4 * ECA_TICK && !(*clock & (*clock - 1))) follow_means(self);
    if (*clock % EPOCH_READINGS == 0) {
        end_epoch(self);
        *clock = EPOCH_READINGS;
    }
    return has_failed;
}

void eca_forget_anchors(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    for (int group = 0; group < ECA_RELATIONS; group++)
        self->anchors[group * model->channel_count + at] = NAN;
    for (int pair = 0; pair < model->pair_count; pair++)
        if (model->pairs[2 * pair] == at || model->pairs[2 * pair + 1] == at)
            self->anchors[ECA_RELATIONS * model->channel_count + pair] = NAN;
}

static void forget_feature(const eca_auto *self, int feature) {
    int features = eca_features(self->model);
    self->tick[feature] = 0.0f;
    for (int span = 0; span < ECA_SPAN_COUNT; span++)
        self->averages[span * features + feature] = 0.0f;
}

void eca_contrasts_restart(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_channel *channel = &self->channels[at];
    int channels = model->channel_count, pairs = model->pair_count;
    for (int group = 0; group < ECA_RELATIONS; group++) forget_feature(self, group * channels + at);
    forget_feature(self, eca_columns(model) + pairs + at);
    for (int pair = 0; pair < pairs; pair++) {
        int column = ECA_RELATIONS * channels + pair;
        if (model->pairs[2 * pair] != at && model->pairs[2 * pair + 1] != at) continue;
        forget_feature(self, column);
        forget_feature(self, column + pairs);
        forget_feature(self, column + 2 * pairs + channels);
    }
    memset(channel->recent_jumps, 0, sizeof channel->recent_jumps);
    channel->mean = channel->jump = 0.0f;
    channel->move_energy = 1.0f;
    channel->blind = ECA_WARM_UP;
}

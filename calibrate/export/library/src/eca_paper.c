#include "eca_paper.h"

#define QUICK_SPAN 16.0f
#define SLOW_SPAN 64.0f
#define SQUARABLE 1e6f       /* Deviations. Their squares still add up in a float. */
#define CLEAR_Z_SQUARED 9.0f /* Three standard errors. */

void eca_add_to_moments(eca_moments *moments, long count, float value) {
    float miss = value - moments->mean;
    moments->mean = count == 1 ? value : moments->mean + miss / (float)count;
    moments->squares = count == 1 ? 0.0f : moments->squares + miss * (value - moments->mean);
}

static void watch_with(eca_paper_channel *channel, eca_scaling scaling) {
    channel->scaling = scaling;
    channel->quick_mean = channel->slow_mean = 0.0f;
    channel->variance = 1.0f;
}

static void take_as_known(eca_paper_channel *channel) {
    channel->known_mean = channel->scaling.mean;
    channel->known_deviation = channel->scaling.deviation;
}

void eca_paper_start(const eca_paper *self) {
    for (int at = 0; at < self->model->channel_count; at++) {
        watch_with(&self->channels[at], self->model->scalings[at]);
        take_as_known(&self->channels[at]);
    }
}

/* No test has confirmed this move, so it must also exceed the channel's deviation. */
static int report_late(const eca_paper *self, int at, eca_report *report) {
    const eca_paper_channel *channel = &self->channels[at];
    float mean = channel->scaling.mean, deviation = channel->scaling.deviation;
    float least = eca_max(self->model->min_changes[at], channel->known_deviation);
    if (fabsf(mean - channel->known_mean) > least)
        eca_add_finding(report, ECA_LEVEL, at, -1, channel->known_mean, mean);
    else if (fabsf(deviation - channel->known_deviation) > least)
        eca_add_finding(report, ECA_SPREAD, at, -1, channel->known_deviation, deviation);
    else
        return 0;
    return 1;
}

static void learn_scaling(const eca_paper *self, const float *values, long count, int is_last,
                          eca_report *report) {
    for (int at = 0; at < self->model->channel_count; at++) {
        eca_paper_channel *channel = &self->channels[at];
        eca_add_to_moments(&channel->learned, count, eca_clip(values[at], 1e15f));
        if (is_last) {
            float mean = channel->learned.mean;
            float deviation = sqrtf(eca_max(channel->learned.squares, 0.0f) / (float)count);
            float gain = deviation > 0.0f ? 1.0f / deviation : 0.0f;
            eca_scaling scaling = {gain > 0.0f ? mean : values[at], gain, mean, deviation};
            watch_with(channel, scaling);
            if (self->stream->is_reported || report_late(self, at, report)) take_as_known(channel);
        }
    }
}

static void follow(eca_paper_channel *channel, float value) {
    float standard =
        eca_clip((value - channel->scaling.mean) / channel->scaling.deviation, SQUARABLE);
    float miss = standard - channel->quick_mean;
    if (channel->scaling.gain == 0.0f || isnan(miss)) return;
    channel->quick_mean += miss / QUICK_SPAN;
    channel->slow_mean += (standard - channel->slow_mean) / SLOW_SPAN;
    channel->variance += (miss * miss - channel->variance) / SLOW_SPAN;
}

long eca_paper_take(const eca_paper *self, const float *values, eca_report *report) {
    ECA_CONST eca_paper_model *model = self->model;
    long for_scaling = model->relearn_size / 4, taken = ECA_TEST;
    for (int at = 0; at < model->channel_count; at++)
        if (isnan(values[at])) return ECA_SKIP;
    if (self->stream->remaining) {
        taken = model->relearn_size - --self->stream->remaining - for_scaling;
        if (taken <= 0) {
            learn_scaling(self, values, taken + for_scaling, taken == 0, report);
            return ECA_SKIP;
        }
    }
    for (int at = 0; at < model->channel_count; at++) {
        const eca_scaling *scaling = &self->channels[at].scaling;
        if (scaling->gain == 0.0f && fabsf(values[at] - scaling->centre) > model->min_changes[at]) {
            /* While relearning, this only shows that the channel was not constant after all. */
            if (taken == ECA_TEST) {
                eca_add_finding(report, ECA_LEVEL, at, -1, scaling->centre, values[at]);
                self->stream->is_reported = 1;
            }
            self->stream->remaining = model->relearn_size;
            return ECA_SKIP;
        }
        self->scaled[at] = eca_clip((values[at] - scaling->centre) * scaling->gain, model->clip);
        follow(&self->channels[at], values[at]);
    }
    return taken;
}

/* Each is about a squared z-score. */
static float level_evidence(const eca_paper_channel *channel) {
    return eca_max(2.0f * SLOW_SPAN * channel->slow_mean * channel->slow_mean,
                   2.0f * QUICK_SPAN * channel->quick_mean * channel->quick_mean);
}

static float spread_evidence(const eca_paper_channel *channel) {
    float change = logf(eca_max(channel->variance, 1e-6f));
    return SLOW_SPAN * change * change;
}

void eca_paper_alarm(const eca_paper *self, int named, eca_report *report) {
    float level = 0.0f, spread = 0.0f, unit, before, after, size;
    eca_kind kind;
    int leader = named < 0 ? 0 : named;
    const eca_paper_channel *channel;
    for (int at = 0; at < self->model->channel_count; at++) {
        float own_level = level_evidence(&self->channels[at]);
        float own_spread = spread_evidence(&self->channels[at]);
        if ((named < 0 || named == at) && eca_max(own_level, own_spread) > eca_max(level, spread)) {
            leader = at;
            level = own_level;
            spread = own_spread;
        }
    }
    channel = &self->channels[leader];
    unit = channel->scaling.deviation;
    if (spread > eca_max(level, CLEAR_Z_SQUARED)) {
        kind = ECA_SPREAD;
        before = unit;
        after = unit * sqrtf(channel->variance);
    } else {
        float quick = channel->quick_mean, slow = channel->slow_mean;
        kind = named >= 0 || level > CLEAR_Z_SQUARED ? ECA_LEVEL : ECA_SHAPE;
        before = channel->scaling.mean;
        after = before + (fabsf(quick) > fabsf(slow) ? quick : slow) * unit;
    }
    /* A shape has no size, and matters unless all the noise lies within `min_change`. */
    size = kind == ECA_SHAPE ? ECA_CLEAR_STEP * unit : fabsf(after - before);
    self->stream->is_reported = size >= self->model->min_changes[leader];
    if (self->stream->is_reported) eca_add_finding(report, kind, leader, -1, before, after);
    self->stream->remaining = self->model->relearn_size;
}

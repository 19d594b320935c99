#include "eca_paper.h"

#define QUICK_SPAN 16.0f
#define SLOW_SPAN 64.0f
#define FARTHEST 1e6f       /* Deviations. Their squares still add up in a float. */
#define CLEAR_EVIDENCE 9.0f /* Three standard errors, squared. */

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

void eca_paper_start(const eca_paper *self) {
    for (int at = 0; at < self->model->channel_count; at++)
        watch_with(&self->channels[at], self->model->scalings[at]);
}

static void learn_scaling(const eca_paper *self, const float *values, long count, int is_last) {
    for (int at = 0; at < self->model->channel_count; at++) {
        eca_paper_channel *channel = &self->channels[at];
        eca_add_to_moments(&channel->learned, count, eca_clip(values[at], 1e15f));
        if (is_last) {
            float mean = channel->learned.mean;
            float deviation = sqrtf(eca_max(channel->learned.squares, 0.0f) / (float)count);
            float gain = deviation > 0.0f ? 1.0f / deviation : 0.0f;
            eca_scaling scaling = {gain > 0.0f ? mean : values[at], gain, mean, deviation};
            watch_with(channel, scaling);
        }
    }
}

static void follow(eca_paper_channel *channel, float value) {
    float standard =
        eca_clip((value - channel->scaling.mean) / channel->scaling.deviation, FARTHEST);
    float miss = standard - channel->quick_mean;
    if (isnan(miss)) return;
    channel->quick_mean += miss / QUICK_SPAN;
    channel->slow_mean += (standard - channel->slow_mean) / SLOW_SPAN;
    channel->variance += (miss * miss - channel->variance) / SLOW_SPAN;
}

long eca_paper_take(const eca_paper *self, const float *values, eca_report *report) {
    const eca_paper_model *model = self->model;
    long for_scaling = model->relearn_size / 4, taken = ECA_TEST;
    for (int at = 0; at < model->channel_count; at++)
        if (isnan(values[at])) return ECA_SKIP;
    if (*self->remaining) {
        taken = model->relearn_size - --*self->remaining - for_scaling;
        if (taken <= 0) {
            learn_scaling(self, values, taken + for_scaling, taken == 0);
            return ECA_SKIP;
        }
    }
    for (int at = 0; at < model->channel_count; at++) {
        const eca_scaling *scaling = &self->channels[at].scaling;
        if (scaling->gain == 0.0f && values[at] != scaling->centre) {
            /* While relearning, this only shows that the channel was not constant after all. */
            if (taken == ECA_TEST)
                eca_add_finding(report, ECA_LEVEL, at, -1, scaling->centre, values[at]);
            *self->remaining = model->relearn_size;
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
    float level = 0.0f, spread = 0.0f;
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
    if (spread > eca_max(level, CLEAR_EVIDENCE)) {
        float before = channel->scaling.deviation;
        eca_add_finding(report, ECA_SPREAD, leader, -1, before, before * sqrtf(channel->variance));
    } else {
        float before = channel->scaling.mean;
        eca_add_finding(report, named >= 0 || level > CLEAR_EVIDENCE ? ECA_LEVEL : ECA_SHAPE,
                        leader, -1, before,
                        before + channel->quick_mean * channel->scaling.deviation);
    }
    *self->remaining = self->model->relearn_size;
}

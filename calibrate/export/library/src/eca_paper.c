#include "eca_paper.h"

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

/* In the sensor's units, without its cycle. */
static float level_of(const eca_paper *self, int at) {
    const eca_filter *filter = self->filter;
    if (!filter) return self->channels[at].scaling.mean;
    return filter->model->channels[at].centre + filter->channels[at].shift;
}

float eca_paper_cycle(const eca_paper *self, int at) {
    return self->filter ? self->filter->channels[at].cycle : 0.0f;
}

static void take_as_known(const eca_paper *self, int at) {
    self->channels[at].known_mean = level_of(self, at);
    self->channels[at].known_deviation = self->channels[at].scaling.deviation;
}

void eca_paper_start(const eca_paper *self) {
    for (int at = 0; at < self->model->channel_count; at++) {
        watch_with(&self->channels[at], self->model->scalings[at]);
        take_as_known(self, at);
    }
}

void eca_paper_report(const eca_paper *self, eca_report *report, eca_kind kind, int at,
                      float before, float after) {
    eca_add_finding(report, kind, at, -1, before, after);
    self->stream->is_reported = self->channels[at].is_reported = 1;
}

/* No test has confirmed this move, so it must also exceed the channel's deviation. */
static int report_late(const eca_paper *self, int at, eca_report *report) {
    eca_paper_channel *channel = &self->channels[at];
    float mean = level_of(self, at), cycle = eca_paper_cycle(self, at);
    float deviation = channel->scaling.deviation, known = channel->known_deviation;
    float least = self->model->min_changes[at];
    float noise = self->filter ? eca_filter_level_change(self->filter, at, known) : known;
    if (fabsf(mean - channel->known_mean) > eca_max(least, noise))
        eca_add_finding(report, ECA_LEVEL, at, -1, channel->known_mean + cycle, mean + cycle);
    else if (fabsf(deviation - known) > eca_max(least, known))
        eca_add_finding(report, ECA_SPREAD, at, -1, known, deviation);
    else
        return 0;
    channel->is_reported = 1;
    return 1;
}

static void settle(const eca_paper *self, int at, eca_scaling scaling, eca_report *report) {
    watch_with(&self->channels[at], scaling);
    if (self->stream->is_reported || report_late(self, at, report)) take_as_known(self, at);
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
            settle(self, at, scaling, report);
        }
    }
}

static void follow(eca_paper_channel *channel, float value) {
    float standard =
        eca_clip((value - channel->scaling.mean) / channel->scaling.deviation, SQUARABLE);
    float miss = standard - channel->quick_mean;
    if (channel->scaling.gain == 0.0f || isnan(miss)) return;
    channel->quick_mean += miss / ECA_QUICK_SPAN;
    channel->slow_mean += (standard - channel->slow_mean) / ECA_SLOW_SPAN;
    channel->variance += (miss * miss - channel->variance) / ECA_SLOW_SPAN;
}

static long readings_for_scaling(const eca_paper *self) { return self->model->relearn_size / 4; }

void eca_paper_prewhiten(const eca_paper *self, const float *values, eca_time time) {
    long remaining = self->stream->remaining;
    eca_progress progress = {remaining ? self->model->relearn_size - remaining + 1 : 0,
                             readings_for_scaling(self), self->stream->is_refit};
    eca_filter_update(self->filter, values, time, &progress);
}

void eca_paper_pause(const eca_paper *self, int keeps_test) {
    self->stream->remaining = self->model->relearn_size;
    self->stream->is_refit = !(keeps_test && self->filter);
}

/* Each channel has a new centre, and keeps its scaling. */
static void begin_trial(const eca_paper *self, eca_report *report) {
    for (int at = 0; at < self->model->channel_count; at++)
        settle(self, at, self->channels[at].scaling, report);
}

/* The fitted centre is the better one, wherever the new one does not clearly differ. */
static void end_trial(const eca_paper *self) {
    float errors = sqrtf(CLEAR_Z_SQUARED / (float)self->model->relearn_size);
    for (int at = 0; at < self->model->channel_count; at++)
        eca_filter_release(self->filter, at, errors * self->channels[at].scaling.deviation);
}

/* Gives what eca_paper_take does. */
static long advance_pause(const eca_paper *self, const float *values, eca_report *report) {
    long count = self->model->relearn_size - --self->stream->remaining;
    long taken = count - readings_for_scaling(self);
    if (self->stream->is_refit) {
        if (taken > 0) return taken;
        learn_scaling(self, values, count, taken == 0, report);
        return ECA_SKIP;
    }
    if (taken == 0) begin_trial(self, report);
    if (!self->stream->remaining) end_trial(self);
    return taken > 0 ? ECA_TEST : taken == 0 ? ECA_RESTART : ECA_SKIP;
}

static void report_constant_left(const eca_paper *self, int at, float value, eca_report *report) {
    float before = self->channels[at].scaling.centre, after = value;
    if (self->filter) {
        after = eca_filter_reading(self->filter, at);
        before += after - value;
    }
    eca_paper_report(self, report, ECA_LEVEL, at, before, after);
}

long eca_paper_take(const eca_paper *self, const float *values, eca_report *report) {
    ECA_CONST eca_paper_model *model = self->model;
    int is_paused = self->stream->remaining > 0;
    long taken;
    for (int at = 0; at < model->channel_count; at++)
        if (isnan(values[at])) return ECA_SKIP;
    taken = is_paused ? advance_pause(self, values, report) : ECA_TEST;
    if (taken < ECA_TEST) return taken;
    for (int at = 0; at < model->channel_count; at++) {
        const eca_scaling *scaling = &self->channels[at].scaling;
        if (scaling->gain == 0.0f && fabsf(values[at] - scaling->centre) > model->min_changes[at]) {
            /* While relearning, this only shows that the channel was not constant after all. */
            if (!is_paused) report_constant_left(self, at, values[at], report);
            eca_paper_pause(self, !is_paused);
            return ECA_SKIP;
        }
        self->scaled[at] = eca_clip((values[at] - scaling->centre) * scaling->gain, model->clip);
        follow(&self->channels[at], values[at]);
    }
    return taken;
}

/* Each is about a squared z-score. */
static float level_evidence(const eca_paper_channel *channel) {
    return eca_max(2.0f * ECA_SLOW_SPAN * channel->slow_mean * channel->slow_mean,
                   2.0f * ECA_QUICK_SPAN * channel->quick_mean * channel->quick_mean);
}

static float spread_evidence(const eca_paper_channel *channel) {
    float change = logf(eca_max(channel->variance, 1e-6f));
    return ECA_SLOW_SPAN * change * change;
}

/* Gives the kind of the change, whether or not it is large enough to report. */
static eca_kind report_strongest(const eca_paper *self, int named, eca_report *report) {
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
        if (self->filter) eca_filter_levels(self->filter, leader, &before, &after);
    }
    /* A shape has no size, and matters unless all the noise lies within `min_change`. */
    size = kind == ECA_SHAPE ? ECA_CLEAR_STEP * unit : fabsf(after - before);
    if (size >= self->model->min_changes[leader])
        eca_paper_report(self, report, kind, leader, before, after);
    return kind;
}

/* The gate says which channels have stepped. The earliest comes first. Gives whether any has. */
static int report_steps(const eca_paper *self, eca_report *report) {
    eca_filter_channel *channels = self->filter->channels;
    for (int found = 0;; found = 1) {
        int first = 0;
        float before, after;
        for (int at = 1; at < self->model->channel_count; at++)
            if (channels[at].rejected > channels[first].rejected) first = at;
        if (!channels[first].rejected) return found;
        eca_filter_levels(self->filter, first, &before, &after);
        if (fabsf(after - before) >= self->model->min_changes[first])
            eca_paper_report(self, report, ECA_LEVEL, first, before, after);
        channels[first].rejected = 0;
    }
}

void eca_paper_alarm(const eca_paper *self, int named, eca_report *report) {
    int keeps_test = 0;
    if (!self->stream->remaining) { /* Otherwise the test has failed its trial. */
        self->stream->is_reported = 0;
        keeps_test = (self->filter && report_steps(self, report)) ||
                     report_strongest(self, named, report) != ECA_SPREAD;
    }
    eca_paper_pause(self, keeps_test);
}

#include "eca_prewhitening.h"

static int wanders(ECA_CONST eca_filter_channel_model *fitted) {
    return fitted->coefficient == 1.0f;
}

static float within(float value, float low, float high) {
    return eca_min(eca_max(value, low), high);
}

static void take_fitted_range(ECA_CONST eca_filter_channel_model *fitted,
                              eca_filter_channel *channel) {
    channel->shift = 0.0f;
    for (int side = 0; side < 2; side++) channel->ends[side] = fitted->ends[side];
}

/* A wandering channel has no level to come back to, so it is back once it is in its range. */
static void release_if_back(ECA_CONST eca_filter_channel_model *fitted,
                            eca_filter_channel *channel) {
    if (wanders(fitted) && channel->previous >= fitted->ends[0] &&
        channel->previous <= fitted->ends[1])
        take_fitted_range(fitted, channel);
}

static float gated(const eca_filter *self, int at, float residual) {
    ECA_CONST eca_filter_channel_model *fitted = &self->model->channels[at];
    eca_filter_channel *channel = &self->channels[at];
    float followed = within(channel->previous - channel->shift, channel->ends[0] - fitted->margin,
                            channel->ends[1] + fitted->margin);
    float predicted = channel->shift + fitted->coefficient * followed;
    float innovation = residual - predicted;
    /* It counts for more with each reading that confirms it, so that a spike is no step. */
    float most = channel->gate * (float)(channel->rejected + 1);
    if (fabsf(innovation) > channel->gate && channel->rejected < self->model->patience) {
        if (!channel->rejected++) channel->rejected_mean = residual;
        channel->rejected_mean += (residual - channel->rejected_mean) / (float)channel->rejected;
        channel->previous = predicted;
    } else {
        channel->rejected = 0;
        channel->previous = residual;
        release_if_back(fitted, channel);
    }
    return eca_clip(innovation, most);
}

/* Follows every reading. In a refit the centre stands once it has settled, so that the test learns
 * its reference from the filter that it will have. */
static float relearning(const eca_filter *self, int at, float residual,
                        const eca_progress *progress) {
    ECA_CONST eca_filter_channel_model *fitted = &self->model->channels[at];
    eca_filter_channel *channel = &self->channels[at];
    int has_settled = progress->count > progress->settling;
    float innovation;
    if (progress->count == 1) {
        take_fitted_range(fitted, channel);
        channel->shift = channel->previous = residual;
        channel->rejected = 0;
        if (progress->is_refit) channel->gate = fitted->gate;
    }
    innovation = residual - channel->shift;
    innovation -= fitted->coefficient * (channel->previous - channel->shift);
    innovation = eca_clip(innovation, channel->gate);
    channel->previous = residual;
    /* The gate widens by steps. More noise soon opens it, and a single spike does not. */
    if (progress->is_refit) channel->gate = eca_max(ECA_GATE * fabsf(innovation), channel->gate);
    if (!has_settled || !(progress->is_refit || wanders(fitted)))
        channel->shift += (residual - channel->shift) / (float)progress->count;
    if (has_settled) {
        channel->ends[0] = eca_min(residual - channel->shift, channel->ends[0]);
        channel->ends[1] = eca_max(residual - channel->shift, channel->ends[1]);
    }
    if (progress->count == progress->settling) release_if_back(fitted, channel);
    return innovation;
}

/* The averages take what was followed, so a spike is not in them. */
static void remember(eca_filter_channel *channel, float residual) {
    memmove(channel->recent + 1, channel->recent, sizeof(float) * (ECA_RECENT_READINGS - 1));
    channel->recent[0] = residual;
    channel->quick_mean += (channel->previous - channel->quick_mean) / ECA_QUICK_SPAN;
    channel->slow_mean += (channel->previous - channel->slow_mean) / ECA_SLOW_SPAN;
}

static int is_usable(ECA_CONST eca_filter_model *model, const float *values, eca_time time) {
    for (int at = 0; at < model->channel_count; at++)
        if (isnan(values[at])) return 0;
    return !model->daily_slots || time >= 0;
}

void eca_filter_start(const eca_filter *self) {
    self->stream->last_time = ECA_NO_TIME;
    for (int at = 0; at < self->model->channel_count; at++) {
        take_fitted_range(&self->model->channels[at], &self->channels[at]);
        self->channels[at].gate = self->model->channels[at].gate;
        self->channels[at].previous = NAN;
    }
}

void eca_filter_update(const eca_filter *self, const float *values, eca_time time,
                       const eca_progress *progress) {
    ECA_CONST eca_filter_model *model = self->model;
    eca_filter_stream *stream = self->stream;
    long week_ms = 0;
    int is_after_gap;
    if (!is_usable(model, values, time)) {
        for (int at = 0; at < model->channel_count; at++) self->innovations[at] = NAN;
        return;
    }
    if (model->daily_slots) {
        time =
            eca_on_wall_clock(model->zone_rules, model->zone_rule_count, &stream->zone_rule, time);
        week_ms = eca_week_ms(time);
    }
    is_after_gap = time >= 0 && stream->last_time >= 0 &&
                   eca_seconds(time - stream->last_time) > model->longest_gap_s;
    stream->last_time = time;
    for (int at = 0; at < model->channel_count; at++) {
        ECA_CONST eca_filter_channel_model *fitted = &model->channels[at];
        eca_filter_channel *channel = &self->channels[at];
        float residual;
        if (fitted->daily)
            channel->cycle = eca_profile_at(fitted->daily, model->daily_slots, ECA_DAY_MS, week_ms);
        residual = values[at] - fitted->centre - channel->cycle;
        /* The first reading, also of those after an outage, stands in for the one before it. */
        if (is_after_gap || isnan(channel->previous)) {
            channel->previous = residual;
            if (wanders(fitted)) channel->slow_mean = residual;
        }
        self->innovations[at] =
            progress->count ? relearning(self, at, residual, progress) : gated(self, at, residual);
        remember(channel, residual);
    }
}

void eca_filter_release(const eca_filter *self, int at, float tolerance) {
    ECA_CONST eca_filter_channel_model *fitted = &self->model->channels[at];
    if (!wanders(fitted) &&
        fabsf(self->channels[at].shift) * (1.0f - fitted->coefficient) <= tolerance)
        take_fitted_range(fitted, &self->channels[at]);
}

static float as_read(const eca_filter *self, int at, float residual) {
    return self->model->channels[at].centre + (self->channels[at].cycle + residual);
}

void eca_filter_levels(const eca_filter *self, int at, float *before, float *after) {
    const eca_filter_channel *channel = &self->channels[at];
    float from = channel->shift, to = channel->rejected_mean;
    if (wanders(&self->model->channels[at])) {
        float recent[ECA_RECENT_READINGS];
        long count = channel->rejected ? channel->rejected : ECA_RECENT_READINGS;
        memcpy(recent, channel->recent, sizeof recent);
        to = eca_median(recent, count < ECA_RECENT_READINGS ? (int)count : ECA_RECENT_READINGS);
        from = within(channel->rejected ? channel->previous : channel->slow_mean,
                      from + channel->ends[0], from + channel->ends[1]);
    } else if (!channel->rejected) {
        float quick = channel->quick_mean, slow = channel->slow_mean;
        to = fabsf(quick - from) > fabsf(slow - from) ? quick : slow;
    }
    *before = as_read(self, at, from);
    *after = as_read(self, at, to);
}

float eca_filter_reading(const eca_filter *self, int at) {
    return as_read(self, at, self->channels[at].recent[0]);
}

float eca_filter_level_change(const eca_filter *self, int at, float move) {
    ECA_CONST eca_filter_channel_model *fitted = &self->model->channels[at];
    float range = fitted->ends[1] - fitted->ends[0];
    return wanders(fitted) ? range : eca_min(move / (1.0f - fitted->coefficient), range);
}

/* The intersection of confidence intervals. Each channel has a running mean, with an interval that
 * narrows as readings come. The test fails when no value lies in all the intervals so far. */
#include "eca_paper.h"

/* Manly's transform makes a skewed channel about Gaussian. At a lambda of 0 it changes nothing. */
static float manly(float scaled, float lambda) {
    return lambda == 0.0f ? scaled : eca_expm1(scaled * lambda) / lambda;
}

static void begin(const eca_ici *self, int channels, long count) {
    *self->count = count;
    for (int at = 0; at < channels; at++) {
        self->channels[at].total = 0.0f;
        self->channels[at].upper = self->model->gamma / sqrtf((float)count);
        self->channels[at].lower = -self->channels[at].upper;
    }
}

/* Becomes the same picture at an earlier time, so that the sums stay small and lose no evidence. */
static void forget(const eca_ici *self, int channels) {
    long kept = self->model->history / 2;
    float stretch = sqrtf((float)*self->count / (float)kept);
    for (int at = 0; at < channels; at++) {
        eca_ici_channel *channel = &self->channels[at];
        float mean = channel->total / (float)*self->count;
        channel->lower = mean + (channel->lower - mean) * stretch;
        channel->upper = mean + (channel->upper - mean) * stretch;
        channel->total = mean * (float)kept;
    }
    *self->count = kept;
}

/* Gives the channel whose intersection is empty, or -1. That of a context channel is passed over.
 */
static int extend(const eca_paper *paper, const eca_ici *self) {
    float count = (float)++*self->count, reach = self->model->gamma / sqrtf(count);
    for (int at = 0; at < paper->model->channel_count; at++) {
        eca_ici_channel *channel = &self->channels[at];
        const eca_ici_feature *feature = &channel->feature;
        float standard =
            (manly(paper->scaled[at], feature->lambda) - feature->mean) / feature->deviation;
        channel->total += eca_clip(standard, ECA_FARTHEST);
        channel->lower = eca_max(channel->total / count - reach, channel->lower);
        channel->upper = eca_min(channel->total / count + reach, channel->upper);
        if (channel->lower > channel->upper && isfinite(paper->model->min_changes[at])) return at;
    }
    return -1;
}

/* The fitted deviation allows for dependent readings, so the new one is never below it. */
static void learn_reference(const eca_paper *paper, const eca_ici *self, long taken) {
    for (int at = 0; at < paper->model->channel_count; at++) {
        eca_ici_channel *channel = &self->channels[at];
        float value = eca_clip(manly(paper->scaled[at], channel->feature.lambda), 1e15f);
        eca_add_to_moments(&channel->learned, taken, value);
        channel->feature.mean = channel->learned.mean;
        channel->feature.deviation = eca_max(sqrtf(channel->learned.squares / (float)taken),
                                             self->model->features[at].deviation);
    }
}

void eca_ici_start(const eca_paper *paper, const eca_ici *self) {
    eca_paper_start(paper);
    for (int at = 0; at < paper->model->channel_count; at++)
        self->channels[at].feature = self->model->features[at];
    begin(self, paper->model->channel_count, self->model->count);
}

void eca_ici_update(const eca_paper *paper, const eca_ici *self, const float *values,
                    eca_report *report) {
    int channels = paper->model->channel_count, failed;
    long taken = eca_paper_take(paper, values, report);
    /* A new centre is only as sure as the readings that give it. */
    if (taken == ECA_RESTART) begin(self, channels, paper->model->relearn_size);
    if (taken < ECA_TEST) return;
    if (taken != ECA_TEST) {
        learn_reference(paper, self, taken);
        if (!paper->stream->remaining) begin(self, channels, taken);
        return;
    }
    if (*self->count >= self->model->history) forget(self, channels);
    failed = extend(paper, self);
    if (failed >= 0) eca_paper_alarm(paper, failed, report);
}

/* Follows a channel from its alarm until it is back, and then drops its working copy, so that a
 * fault does not hide the next one. Each block of readings is measured against the reference.
 * Further alarms do not restart a block, as a wrong working copy can raise them without end.
 *
 * An alarm's own values can understate its change. So where they were below `min_change`, the
 * blocks also say whether there is a change to report after all.
 */
#include "eca_auto.h"

#define NOISE_ERROR 1.2f /* Two standard errors of a block's noise. */
/* The agent refines its thresholds as it watches. The C has no room for that, and without this it
 * would exceed its budget several times over on heavy-tailed noise. */
#define AFTER_FALSE_ALARM 1.25f

static void mark_reported(const eca_auto *self, int at) {
    self->channels[at].recovery.is_reported = 1;
    eca_range_hold(self, at);
}

void eca_report_change(const eca_auto *self, eca_report *report, eca_kind kind, int at, int partner,
                       float before, float after) {
    int has_units = kind != ECA_RELATION && kind != ECA_SHAPE;
    if (has_units && fabsf(after - before) < self->model->channels[at].min_change) return;
    eca_add_finding(report, kind, at, partner, before, after);
    mark_reported(self, at);
    if (kind == ECA_RELATION) mark_reported(self, partner);
}

/* The residual before the latest is added, or the median of three if it is a spike. */
static void add_to_block(const eca_auto *self, int at) {
    eca_channel *channel = &self->channels[at];
    eca_recovery *block = &channel->recovery;
    float newest = eca_reference_residual(self, at), value, median, three[3];
    if (!block->count++) {
        block->tail[0] = block->tail[1] = block->last = newest;
        block->sum = block->squared_moves = 0.0f;
        block->was_outside = 0;
    }
    three[0] = block->tail[0], three[1] = value = block->tail[1], three[2] = newest;
    block->tail[0] = value, block->tail[1] = newest;
    median = eca_median(three, 3);
    if (fabsf(value - median) > self->model->spike * channel->noise_gain) value = median;
    block->sum += value;
    block->squared_moves += (value - block->last) * (value - block->last);
    block->last = value;
}

/* `level` and `noise` are in units of the recording's noise. */
static void report_late(const eca_auto *self, int at, int has_drifted, float level, float noise,
                        eca_report *report) {
    ECA_CONST eca_channel_model *fitted = &self->model->channels[at];
    const eca_channel *channel = &self->channels[at];
    float unit = channel->unit;
    if (has_drifted) {
        float value = channel->expected + channel->residual * unit;
        float before = value - eca_reference_residual(self, at) * unit;
        eca_report_change(self, report, fitted->terms ? ECA_LOAD : ECA_LEVEL, at,
                          fitted->terms ? fitted->terms[0].driver : -1, before,
                          before + level * unit);
    } else if (channel->noise_gain > fitted->noise_gain) {
        eca_report_change(self, report, ECA_SPREAD, at, -1, fitted->noise_gain * unit,
                          eca_max(noise, fitted->noise_gain) * unit);
    }
    eca_range_accept(self, at);
}

/* The anchors of its spread, shape and relations go back one by one, in eca_contrasts.c. */
static void release(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_channel *channel = &self->channels[at];
    int first = at * model->regime_count;
    eca_copy_from_model(self->centres + first, model->centres + first, model->regime_count);
    channel->noise_gain = model->channels[at].noise_gain;
    channel->recovery.is_held = channel->recovery.is_reported = channel->relearning.remaining = 0;
    channel->residual = NAN; /* It came from the working copy. */
    eca_contrasts_restart(self, at);
    eca_forget_anchors(self, at);
    /* A wandering channel may be back in its range, and yet far from the fitted anchor. */
    if (!model->channels[at].wanders) self->anchors[at] = model->anchors[at];
}

static void end_block(const eca_auto *self, int at, eca_report *report) {
    ECA_CONST eca_auto_model *model = self->model;
    ECA_CONST eca_channel_model *fitted = &model->channels[at];
    eca_channel *channel = &self->channels[at];
    eca_recovery *block = &channel->recovery;
    float count = (float)block->count, gain = fitted->noise_gain;
    float level = block->sum / count, noise = sqrtf(block->squared_moves / (2.0f * count));
    float anchor = isnan(model->anchors[at]) ? 0.0f : model->anchors[at];
    float threshold = sqrtf(model->thresholds[ECA_DRIFT * eca_columns(model) + at]);
    /* A wandering channel has no level to come back to, so its range alone decides. */
    float drift = fitted->wanders ? 0.0f : fabsf(level / gain - anchor) / threshold;
    int is_level_back = !block->was_outside && drift <= ECA_STILL_OFF;
    int is_noise_back = channel->noise_gain == gain || NOISE_ERROR * noise <= ECA_SAME_NOISE * gain;
    /* An alarm that has left no trace in its first block was probably false. This never adds up. */
    if (is_level_back && is_noise_back && !block->has_lasted)
        channel->tolerance = AFTER_FALSE_ALARM;
    block->has_lasted = !(is_level_back && is_noise_back);
    block->count = 0;
    if (is_level_back) eca_range_release(self, at);
    if (is_level_back && is_noise_back)
        release(self, at);
    else if (!block->is_reported)
        report_late(self, at, drift > 1.0f, level, noise, report);
}

void eca_watch_recovery(const eca_auto *self, int at, eca_report *report) {
    /* A weak pump looks healthy while it is off, so a channel with regimes is watched for longer.
     */
    int size = self->model->channels[at].has_regimes ? ECA_ONE_REGIME_FOR : ECA_RELEARN_SIZE;
    if (isnan(self->channels[at].residual)) return;
    add_to_block(self, at);
    if (self->channels[at].recovery.count == size) end_block(self, at, report);
}

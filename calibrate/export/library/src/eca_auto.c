#include "eca_auto.h"

/* A wandering channel may be anywhere after a gap, so its averages start afresh. */
static void mind_gaps(const eca_auto *self, eca_time time) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_time last = self->stream->last_time;
    float periods = 1.0f;
    if (model->period_s > 0.0f && time >= 0 && last >= 0)
        periods = eca_max(fabsf(eca_seconds(time - last)) / model->period_s, 1.0f);
    self->stream->last_time = time;
    for (int at = 0; at < model->channel_count; at++) {
        eca_channel *channel = &self->channels[at];
        channel->waited += periods;
        if (isnan(channel->residual)) continue;
        if (model->channels[at].wanders && channel->waited > model->channels[at].longest_gap)
            eca_contrasts_restart(self, at);
        channel->waited = 0.0f;
    }
}

void eca_auto_start(const eca_auto *self) {
    ECA_CONST eca_auto_model *model = self->model;
    self->stream->last_time = ECA_NO_TIME;
    eca_copy_from_model(self->centres, model->centres, model->channel_count * model->regime_count);
    eca_copy_from_model(self->anchors, model->anchors, eca_columns(model));
    for (int at = 0; at < model->channel_count; at++) {
        self->channels[at].noise_gain = model->channels[at].noise_gain;
        self->channels[at].tolerance = 1.0f;
        eca_contrasts_restart(self, at);
    }
    for (int at = 0; at < model->switch_count; at++)
        eca_switch_start(&model->switches[at], &self->switches[at]);
    eca_range_start(self);
}

void eca_auto_update(const eca_auto *self, const float *values, eca_time time, eca_report *report) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_find_residuals(self, values, time);
    mind_gaps(self, time);
    for (int at = 0; at < model->channel_count; at++) {
        if (self->channels[at].relearning.remaining) eca_relearn(self, at);
        if (self->channels[at].recovery.is_held) eca_watch_recovery(self, at, report);
    }
    if (eca_contrasts_update(self)) eca_explain_contrasts(self, report);
    eca_range_update(self, values, time, report);
    for (int at = 0; at < model->switch_count; at++) {
        ECA_CONST eca_switch_model *machine = &model->switches[at];
        eca_switch_update(machine, &self->switches[at], values[machine->channel], time, report);
    }
}

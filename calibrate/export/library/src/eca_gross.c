/* Watches for gross faults while a paper's test relearns, and so tests nothing itself. */
#include "eca_paper.h"

/* The limits move with the channel's known level, and widen with its known noise. */
static int is_beyond(const eca_paper *self, int at, float value) {
    const eca_paper_channel *channel = &self->channels[at];
    ECA_CONST float *limits = self->model->gross_limits + 2 * at;
    float fitted = self->model->scalings[at].deviation, departure = value - channel->known_mean;
    if (channel->known_deviation > fitted) departure *= fitted / channel->known_deviation;
    return departure < limits[0] || departure > limits[1];
}

void eca_watch_gross_faults(const eca_paper *self, const float *values, eca_report *report) {
    for (int at = 0; at < self->model->channel_count; at++) {
        eca_paper_channel *channel = &self->channels[at];
        if (!self->stream->remaining) channel->is_reported = 0;
        if (isnan(values[at])) continue; /* A missing value ends no run. */
        if (!is_beyond(self, at, values[at]))
            channel->beyond = 0;
        else if (channel->beyond < ECA_GROSS_IN_A_ROW)
            channel->beyond++;
        if (!self->stream->remaining || channel->is_reported) continue;
        if (channel->beyond == ECA_GROSS_IN_A_ROW) {
            float before = channel->known_mean + eca_paper_cycle(self, at);
            if (fabsf(values[at] - before) <= self->model->min_changes[at]) continue;
            eca_paper_report(self, report, ECA_LEVEL, at, before, values[at]);
            eca_paper_pause(self, !self->stream->is_refit);
        }
    }
}

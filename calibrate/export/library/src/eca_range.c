/* The range test: a channel stays beyond all that has been normal for it.
 *
 * What a channel reaches without an alarm becomes normal two days later. So a season widens the
 * range, and a fault that grows within those days cannot raise its own bar. The low side is
 * negated, so that both ends are maxima.
 */
#include "eca_auto.h"

#define NEWEST (ECA_RANGE_SLOTS - 1)
#define UNKNOWN (-ECA_LARGEST_READING) /* An end below this is that of a channel with no value. */

static void find_thresholds(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_range *range = &self->channels[at].range;
    const float *ends = range->seen[0];
    float days = self->stream->range_days;
    /* A short watch has seen only part of the range, which grows as a random walk's does. */
    float widening = sqrtf(eca_max(ECA_RANGE_TRUSTED_AFTER_DAYS / eca_max(days, 1e-9f), 1.0f));
    float reach = model->range_margin * eca_min(widening, ECA_RANGE_WIDEST) * (ends[0] + ends[1]);
    int is_known = eca_min(ends[0], ends[1]) >= UNKNOWN && days >= model->range_needed_days;
    reach = eca_max(reach, model->ranges[at].least_margin);
    for (int side = 0; side < 2; side++)
        range->thresholds[side] = is_known ? ends[side] + reach : INFINITY;
}

static void begin_slot(const eca_auto *self, eca_time now) {
    eca_auto_stream *stream = self->stream;
    /* A young range waits only as long as it is old, as it still has much to learn. */
    float days = eca_max(stream->range_days / NEWEST, ECA_RANGE_SHORTEST_SLOT_DAYS);
    days = eca_min(days, ECA_RANGE_SLOT_DAYS);
    /* A clock that jitters begins no new slot. One that is set back does. */
    stream->slot_from = now - (long)(days * ECA_DAY_MS);
    stream->slot_until = now + (long)(days * ECA_DAY_MS);
    if (stream->slots_waited < ECA_RANGE_SLOTS)
        stream->slots_waited++;
    else
        stream->range_days += days;
    for (int at = 0; at < self->model->channel_count; at++) {
        eca_range *range = &self->channels[at].range;
        memmove(range->seen[0], range->seen[1], sizeof range->seen[0] * NEWEST);
        find_thresholds(self, at);
    }
}

/* `ends` may be one of the slots. */
static void fill_slots(const eca_auto *self, int at, const float *ends) {
    eca_range *range = &self->channels[at].range;
    for (int slot = 0; slot <= NEWEST; slot++)
        memmove(range->seen[slot], ends, sizeof range->seen[0]);
    find_thresholds(self, at);
}

void eca_range_start(const eca_auto *self) {
    self->stream->range_days = self->model->range_days;
    for (int at = 0; at < self->model->channel_count; at++) {
        eca_range *range = &self->channels[at].range;
        range->last[0] = range->last[1] = NAN;
        const eca_range_model fitted = self->model->ranges[at];
        fill_slots(self, at, fitted.ends);
    }
}

void eca_range_hold(const eca_auto *self, int at) {
    eca_range *range = &self->channels[at].range;
    if (range->is_held) return;
    range->is_held = 1;
    for (int side = 0; side < 2; side++) {
        float end = range->reference[side] = range->seen[0][side];
        range->back_within[side] = end + ECA_STILL_OFF * (range->thresholds[side] - end);
    }
}

void eca_range_accept(const eca_auto *self, int at) {
    eca_range *range = &self->channels[at].range;
    if (range->is_held) fill_slots(self, at, range->seen[NEWEST]);
}

void eca_range_release(const eca_auto *self, int at) {
    eca_range *range = &self->channels[at].range;
    if (range->is_held) fill_slots(self, at, range->reference);
    range->is_held = 0;
}

static void test_channel(const eca_auto *self, int at, float value, eca_report *report) {
    eca_channel *channel = &self->channels[at];
    eca_range *range = &channel->range;
    float earlier = range->last[0], previous = range->last[1];
    /* A level counts once three values in a row have reached it. */
    float levels[2] = {-eca_max(eca_max(value, previous), earlier),
                       eca_min(eca_min(value, previous), earlier)};
    range->last[0] = previous;
    range->last[1] = value;
    for (int side = 0; side < 2; side++) {
        range->seen[NEWEST][side] = eca_max(levels[side], range->seen[NEWEST][side]);
        if (range->is_held) {
            channel->recovery.was_outside |= levels[side] > range->back_within[side];
            if (channel->relearning.remaining) continue;
        }
        if (levels[side] > range->thresholds[side]) {
            float end = side ? range->seen[0][1] : -range->seen[0][0];
            eca_report_change(self, report, ECA_LEVEL, at, -1, end, value);
            eca_begin_relearning(self, at);
        }
    }
}

void eca_range_update(const eca_auto *self, const float *values, eca_time time,
                      eca_report *report) {
    eca_auto_stream *stream = self->stream;
    eca_time now = time < 0 ? stream->untimed_ms : time;
    stream->untimed_ms += ECA_DAY_MS / ECA_UNTIMED_DAY;
    if (now < stream->slot_from || now >= stream->slot_until) begin_slot(self, now);
    for (int at = 0; at < self->model->channel_count; at++)
        if (!isnan(values[at])) test_channel(self, at, values[at], report);
}

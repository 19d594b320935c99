#include "eca_input.h"

#define LONG_INSIDE (2 * ECA_LIMIT_RECENT) /* So many readings clear a limit, however near. */
/* Python keeps readings for their median difference. For Gaussian noise it is this of the mean. */
#define MEDIAN_OVER_MEAN 0.845f

/* Half the report is kept for the detector. What finds no room is reported at the next reading. */
static int has_room(const eca_report *report) { return report->count < ECA_MOST_FINDINGS / 2; }

static float usable(ECA_CONST eca_input_model *model, float value) {
    for (int at = 0; at < model->sentinel_count; at++)
        if (value == model->sentinels[at]) return NAN;
    return fabsf(value) <= ECA_LARGEST_READING ? value : NAN;
}

static void extend_run(eca_limit *state, eca_time time, long period_ms) {
    if (!state->run)
        state->run_ms = 0;
    else if (time < 0 || state->last_time < 0)
        state->run_ms += period_ms;
    else if (time > state->last_time) /* A clock that is set back adds nothing. */
        state->run_ms += time - state->last_time;
    state->last_time = time;
    state->run += state->run < LONG_INSIDE;
}

static void hold_to_limit(const eca_input *input, int at, eca_time time, eca_report *report) {
    ECA_CONST eca_limit_model *limit = &input->model->limits[at];
    eca_limit *state = &input->limits[at];
    float value = input->values[limit->channel], excess = limit->side * (value - limit->value);
    int is_exceeded = limit->is_inclusive ? excess >= 0.0f : excess > 0.0f;
    if (isnan(value)) return;
    if (!isnan(state->last))
        state->jitter += (fabsf(value - state->last) - state->jitter) / ECA_LIMIT_RECENT;
    state->last = value;

    if (is_exceeded == state->is_crossed) {
        /* One wrong reading, such as a thermometer's glitch, does not start the time afresh. */
        state->is_broken = state->run && !state->is_crossed && !state->is_broken;
        state->run *= state->is_broken;
        state->clearly_inside = 0;
        return;
    }
    state->is_broken = 0;
    extend_run(state, time, input->model->period_ms);
    if (state->is_crossed) {
        float deadband = ECA_LIMIT_DEADBAND * MEDIAN_OVER_MEAN * state->jitter;
        state->clearly_inside = -excess >= deadband ? state->clearly_inside + 1 : 0;
        if (state->clearly_inside < ECA_LIMIT_CLEARLY_INSIDE && state->run < LONG_INSIDE) return;
    } else {
        if (state->run_ms < limit->for_ms || !has_room(report)) return;
        eca_add_finding(report, ECA_LIMIT, limit->channel, -1, limit->value, value);
    }
    state->is_crossed = is_exceeded;
    state->run = state->clearly_inside = 0;
}

/* A frozen value is hidden from the detector, which would take it for a loss of spread. */
static void watch_repeats(const eca_input *input, int channel, eca_report *report) {
    ECA_CONST eca_sensor_model *fitted = &input->model->sensors[channel];
    eca_sensor *sensor = &input->sensors[channel];
    float value = input->values[channel];
    long limit = ECA_STUCK_OVER_LONGEST * fitted->longest_repeat;
    if (isnan(value) || fitted->longest_repeat == ECA_NEVER_STUCK) return;
    if (value != sensor->last || value == fitted->rest) {
        sensor->last = value;
        sensor->repeats = sensor->is_stuck = 0;
        return;
    }
    sensor->repeats += sensor->repeats < limit || sensor->repeats < ECA_STUCK_SHORTEST;
    if (sensor->repeats > limit / 2 + 2) input->values[channel] = NAN;
    if (!sensor->is_stuck && has_room(report) && sensor->repeats >= ECA_STUCK_SHORTEST &&
        sensor->repeats >= limit) {
        eca_add_finding(report, ECA_STUCK, channel, -1, value, value);
        sensor->is_stuck = 1;
    }
}

void eca_input_start(const eca_input *input) {
    for (int channel = 0; channel < input->model->channel_count; channel++)
        input->sensors[channel].last = NAN;
    for (int at = 0; at < input->model->limit_count; at++) input->limits[at].last = NAN;
}

void eca_input_update(const eca_input *input, const float *values, eca_time time,
                      eca_report *report) {
    ECA_CONST eca_input_model *model = input->model;
    report->count = 0;
    for (int channel = 0; channel < model->channel_count; channel++)
        input->values[channel] = usable(model, values[channel]);
    for (int at = 0; at < model->limit_count; at++) hold_to_limit(input, at, time, report);
    for (int channel = 0; channel < model->channel_count; channel++)
        watch_repeats(input, channel, report);
}

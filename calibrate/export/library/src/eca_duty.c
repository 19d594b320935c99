#include "eca_duty.h"

#define WINDOWS ECA_DUTY_WINDOW_COUNT
#define PHASES ECA_DUTY_PHASES

static ECA_CONST int window_sizes[WINDOWS] = ECA_DUTY_WINDOWS;
static ECA_CONST float median_variances[WINDOWS] = ECA_DUTY_MEDIAN_VARIANCES;
static ECA_CONST float longer_by[WINDOWS] = ECA_DUTY_LONGER;
static ECA_CONST float over_usual[2] = ECA_DUTY_OVER_USUAL;

/* Of the last of these PHASES durations. */
static float median_in(const float *phases, int window) {
    float sorted[PHASES];
    int size = window_sizes[window];
    memcpy(sorted, phases + PHASES - size, sizeof(float) * (size_t)size);
    return eca_median(sorted, size);
}

static void widen_ends(eca_durations *normal, const float *phases) {
    for (int window = 0; window < WINDOWS; window++) {
        float median = median_in(phases, window);
        normal->shortest[window] = fminf(normal->shortest[window], median);
        normal->longest[window] = fmaxf(normal->longest[window], median);
    }
}

static void add_to_moments(eca_durations *normal, float duration) {
    float count = eca_min(normal->count + 1.0f, ECA_DUTY_MEMORY), miss = duration - normal->mean;
    if (isnan(duration)) return;
    normal->count = count;
    normal->mean += miss / count;
    normal->variance = (1.0f - 1.0f / count) * (normal->variance + miss * miss / count);
}

/* How far a median may lie from the mean: Student's t, by Wallace's approximation. */
static float reach_of(const eca_durations *normal, float quantile, int window) {
    float degrees = normal->count - 1.0f, exponent;
    if (normal->count < ECA_DUTY_FEWEST_PHASES) return INFINITY;
    exponent = quantile * quantile * (degrees - 1.5f) / ((degrees - 1.0f) * (degrees - 1.0f));
    return sqrtf(degrees * (expf(eca_min(exponent, 60.0f)) - 1.0f) * fabsf(normal->variance) *
                 (median_variances[window] + 1.0f / normal->count));
}

static float longest_allowed(const eca_durations *normal, float quantile, int side, int window) {
    float reach = reach_of(normal, quantile, window);
    if (window == 0) reach = eca_max(reach, logf(over_usual[side]));
    return fmaxf(normal->longest[window] + logf(longer_by[window]), normal->mean + reach);
}

static float shortest_allowed(const eca_durations *normal, float quantile, int window) {
    if (window == 0) return -INFINITY; /* One short phase is a hand on the switch. */
    return fminf(normal->shortest[window] - logf(ECA_DUTY_SHORTER),
                 normal->mean - reach_of(normal, quantile, window));
}

static void tell(ECA_CONST eca_switch_model *model, eca_switch *state, int side, float normal_s,
                 float duration_s, eca_report *report) {
    eca_add_finding(report, side ? ECA_RUN : ECA_PAUSE, model->channel, -1, normal_s, duration_s);
    state->excused = 2 * PHASES;
    if (!state->is_held) memcpy(state->reference, state->normal, sizeof state->normal);
    state->is_held = 1;
}

/* Takes these durations as normal, and forgets the latest phases. */
static void restart(ECA_CONST eca_switch_model *model, eca_switch *state,
                    const eca_durations *normal) {
    state->is_held = state->excused = 0;
    for (int side = 0; side < 2; side++) {
        state->normal[side] = normal[side];
        state->overdue_s[side] = expf(longest_allowed(&normal[side], model->quantile, side, 0));
        for (int at = 0; at < 2 * PHASES; at++) state->recent[side][at] = NAN;
    }
}

/* The last few phases since the alarm must lie well within the reference's tightest limits. */
static int is_back(const eca_switch *state) {
    int widest = WINDOWS - 1, latest = WINDOWS - 2;
    if (2 * PHASES - state->excused < 2 * window_sizes[latest]) return 0;
    for (int side = 0; side < 2; side++) {
        const eca_durations *reference = &state->reference[side];
        float median = median_in(state->recent[side] + PHASES, latest);
        if (median > reference->longest[widest] + ECA_STILL_OFF * logf(longer_by[widest]) ||
            median < reference->shortest[widest] - ECA_STILL_OFF * logf(ECA_DUTY_SHORTER))
            return 0;
    }
    return 1;
}

static void end_phase(ECA_CONST eca_switch_model *model, eca_switch *state, int side,
                      float duration_s, eca_report *report) {
    eca_durations *normal = &state->normal[side];
    float *older = state->recent[side], *newer = older + PHASES;
    memmove(older, older + 1, sizeof(float) * (2 * PHASES - 1));
    newer[PHASES - 1] = logf(duration_s);
    widen_ends(normal, older);
    add_to_moments(normal, older[PHASES - 1]);
    if (state->excused) {
        widen_ends(normal, newer);
        state->excused--;
    }
    if (state->is_held && is_back(state)) {
        restart(model, state, state->reference);
        return;
    }
    state->overdue_s[side] = expf(longest_allowed(normal, model->quantile, side, 0));
    for (int window = 0; window < WINDOWS; window++) {
        float median = median_in(newer, window);
        if (median < shortest_allowed(normal, model->quantile, window) ||
            median > longest_allowed(normal, model->quantile, side, window)) {
            tell(model, state, side, expf(normal->mean), expf(median), report);
            return;
        }
    }
}

void eca_switch_start(ECA_CONST eca_switch_model *model, eca_switch *state) {
    state->last_time = ECA_NO_TIME;
    const eca_durations normal[2] = {model->normal[0], model->normal[1]};
    restart(model, state, normal);
}

void eca_switch_update(ECA_CONST eca_switch_model *model, eca_switch *state, float value,
                       eca_time time, eca_report *report) {
    int is_on = value > model->on_above;
    if (isnan(value) || time < 0) return;
    /* A gap could hide a whole phase, so the one under way is not counted. */
    if (state->last_time < 0 ||
        fabsf(eca_seconds(time - state->last_time)) > model->longest_gap_s) {
        state->is_on = is_on;
        state->is_whole = state->contrary = 0;
        state->since = time;
    }
    state->last_time = time;

    if (is_on == state->is_on) {
        float lasted_s = eca_seconds(time - state->since);
        state->contrary = 0;
        if (!state->excused && lasted_s > state->overdue_s[is_on])
            tell(model, state, is_on, expf(state->normal[is_on].longest[0]), lasted_s, report);
        return;
    }
    if (!state->contrary++) state->flipped_at = time;
    if (state->contrary < ECA_DUTY_DEBOUNCE) return;
    if (state->is_whole && state->flipped_at > state->since)
        end_phase(model, state, !is_on, eca_seconds(state->flipped_at - state->since), report);
    state->is_on = is_on;
    state->is_whole = 1;
    state->contrary = 0;
    state->since = state->flipped_at;
}

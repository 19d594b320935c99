/* Says which channels made the contrasts fail, and how. It keeps no readings, so the values come
 * from the averages and are rougher than the Python agent's. */
#include "eca_auto.h"

#define NOISY_MOVES 1.9f /* A `move_energy` that steady noise with one step in it seldom has. */
#define NEAR 0.7f        /* Of its threshold, for a test to name the kind of a change. */

typedef struct {
    float ratio;
    int slot, column;
} test;

static test stronger(test one, test other) { return other.ratio > one.ratio ? other : one; }

static test strongest_in(const eca_auto *self, int column) {
    test best = {0.0f, 0, column};
    for (int slot = 0; slot <= ECA_JUMP; slot++) {
        test other = {eca_contrast_ratio(self, slot, column), slot, column};
        best = stronger(best, other);
    }
    return best;
}

static float statistic(const eca_auto *self, int span, int column) {
    return self->statistics[span * eca_columns(self->model) + column];
}

/* The column's statistic before the change. The longest average has seen least of it. */
static float earlier(const eca_auto *self, test failed) {
    if (failed.slot == ECA_DRIFT) return self->anchors[failed.column];
    return statistic(self, ECA_SPAN_COUNT - 1, failed.column);
}

/* The average that failed is still on its way, so a shorter one is nearer to the new value. */
static float later(const eca_auto *self, test failed, int shorter_by) {
    int shortest = failed.column < self->model->channel_count ? 0 : ECA_SHORT_SPANS;
    int span = failed.slot == ECA_DRIFT ? ECA_DRIFT_SPAN : failed.slot - shorter_by;
    return statistic(self, span > shortest ? span : shortest, failed.column);
}

/* As residuals. */
static void measure_level(const eca_auto *self, test failed, float *before, float *after) {
    const eca_channel *channel = &self->channels[failed.column];
    float latest[3] = {channel->tail[1], channel->tail[2], channel->tail[3]};
    *after = eca_median(latest, 3);
    if (failed.slot == ECA_JUMP) {
        *before = channel->jumped_from;
        return;
    }
    if (failed.slot > 1) *after = later(self, failed, 2) * channel->noise_gain;
    *before = earlier(self, failed);
    if (failed.slot != ECA_DRIFT) {
        /* The baseline has moved about an eighth as far as the recent average has. */
        float baseline = statistic(self, failed.slot + ECA_BASELINE_DOUBLINGS, failed.column);
        float recent = statistic(self, failed.slot, failed.column);
        *before = baseline - (recent - baseline) / ((1 << ECA_BASELINE_DOUBLINGS) - 1);
    }
    *before *= channel->noise_gain;
}

static float deviation_of(const eca_auto *self, int at, float spread) {
    ECA_CONST eca_channel_model *fitted = &self->model->channels[at];
    float variance = eca_max(spread - self->model->spread_floor, 0.0f);
    float memory = eca_min(fitted->ar_coefficient * fitted->ar_coefficient, 0.99f);
    float size = fitted->wanders ? 1.0f : fitted->innovation_size / sqrtf(1.0f - memory);
    return sqrtf(variance) * size * self->channels[at].noise_gain * self->channels[at].unit;
}

static float correlation_of(float odds) { return (odds - 1.0f) / (odds + 1.0f); }

static void tell_channel(const eca_auto *self, test failed, eca_report *report) {
    int at = failed.column % self->model->channel_count;
    ECA_CONST eca_channel_model *fitted = &self->model->channels[at];
    eca_channel *channel = &self->channels[at];
    int stride = self->model->channel_count, is_clear, is_noisier;
    test level = strongest_in(self, at), spread = strongest_in(self, ECA_SPREADS * stride + at);
    float before, after;
    measure_level(self, level, &before, &after);
    is_clear = fabsf(after - before) >= ECA_CLEAR_STEP * channel->noise_gain;

    /* A step and more noise can each fail the other's test. Only noise moves from one reading to
     * the next. */
    is_noisier = !is_clear && !fitted->wanders && channel->move_energy > NOISY_MOVES;
    if (!is_noisier && level.ratio >= (is_clear ? NEAR : eca_max(NEAR, NEAR * spread.ratio))) {
        eca_report_change(self, report, fitted->terms ? ECA_LOAD : ECA_LEVEL, at,
                          fitted->terms ? fitted->terms[0].driver : -1,
                          channel->expected + before * channel->unit,
                          channel->expected + after * channel->unit);
    } else if (is_noisier || spread.ratio >= NEAR) {
        before = deviation_of(self, at, earlier(self, spread));
        after = deviation_of(self, at, later(self, spread, 1));
        if (is_noisier) after = eca_max(before * sqrtf(channel->move_energy), after);
        eca_report_change(self, report, ECA_SPREAD, at, -1, before, after);
    } else {
        float mean = statistic(self, ECA_DRIFT_SPAN, at) * channel->noise_gain;
        mean = channel->expected + mean * channel->unit;
        eca_report_change(self, report, ECA_SHAPE, at, -1, mean, mean);
    }
}

/* Among the columns in this range whose channels have not been named yet. */
static test strongest_left(const eca_auto *self, int first, int end) {
    ECA_CONST eca_auto_model *model = self->model;
    test best = {0.0f, 0, 0};
    for (int column = first; column < end; column++) {
        int pair = column - ECA_RELATIONS * model->channel_count;
        int one = pair < 0 ? column % model->channel_count : model->pairs[2 * pair];
        int other = pair < 0 ? one : model->pairs[2 * pair + 1];
        if (!self->channels[one].relearning.remaining &&
            !self->channels[other].relearning.remaining)
            best = stronger(best, strongest_in(self, column));
    }
    return best;
}

void eca_explain_contrasts(const eca_auto *self, eca_report *report) {
    ECA_CONST eca_auto_model *model = self->model;
    int first_pair = ECA_RELATIONS * model->channel_count;
    test failed;
    /* A channel's own change also upsets its pairs, so the channels are heard first. */
    while ((failed = strongest_left(self, 0, first_pair)).ratio >= ECA_NEARLY_FAILED) {
        tell_channel(self, failed, report);
        eca_begin_relearning(self, failed.column % model->channel_count);
    }
    while ((failed = strongest_left(self, first_pair, eca_columns(model))).ratio > 1.0f) {
        ECA_CONST unsigned char *pair = model->pairs + 2 * (failed.column - first_pair);
        eca_report_change(self, report, ECA_RELATION, pair[0], pair[1],
                          correlation_of(earlier(self, failed)),
                          correlation_of(later(self, failed, 1)));
        for (int side = 0; side < 2; side++) eca_begin_relearning(self, pair[side]);
    }
}

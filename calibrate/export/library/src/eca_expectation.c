/* What each channel should read at this moment. What is left over is its residual. */
#include "eca_auto.h"

#define SQUARABLE 1e15f /* Bounds a residual, so that its square fits a float. */

static float scaled_driver(ECA_CONST eca_load_term *term, const float *values) {
    return (values[term->driver] - term->middle) * term->gain;
}

/* Beyond its driver's recorded range, each curve goes straight on. */
static float load_of(ECA_CONST eca_channel_model *channel, const float *values) {
    float sum = 0.0f;
    for (int at = 0; at < channel->term_count; at++) {
        ECA_CONST eca_load_term *term = &channel->terms[at];
        const float weights[3] = {term->weights[0], term->weights[1], term->weights[2]};
        float scaled = scaled_driver(term, values);
        float x = eca_clip(scaled, 1.0f);
        float slope = (3.0f * weights[2] * x + 2.0f * weights[1]) * x + weights[0];
        sum += ((weights[2] * x + weights[1]) * x + weights[0]) * x + slope * (scaled - x);
    }
    return sum;
}

static void find_load_features(ECA_CONST eca_channel_model *channel, const float *values,
                               float *features) {
    ECA_CONST eca_surface *surface = channel->surface;
    ECA_CONST float *place = surface->centres;
    float *load = features + 1, *kernels = load + surface->driver_count;
    features[0] = 1.0f;
    for (int at = 0; at < surface->driver_count; at++)
        load[at] = eca_clip(scaled_driver(&channel->terms[at], values), ECA_FARTHEST_LOAD);
    for (int centre = 0; centre < surface->centre_count; centre++) {
        float squares = 0.0f;
        for (int at = 0; at < surface->driver_count; at++, place++)
            squares += (load[at] - *place) * (load[at] - *place);
        /* The floor keeps subnormal numbers out, which are slow. */
        kernels[centre] = eca_expm1(eca_max(surface->exponent * squares, -50.0f));
    }
}

/* From what the terms have `left`. At a rare load the prediction is unsure, and a departure that
 * this can explain is no evidence either way. It becomes NaN. */
static float less_surface(ECA_CONST eca_channel_model *channel, const float *values, float left,
                          float *features) {
    ECA_CONST eca_surface *surface = channel->surface;
    ECA_CONST float *factor = surface->factor;
    int count = 1 + surface->driver_count + surface->centre_count;
    float predicted = 0.0f, leverage = 0.0f;
    if (isnan(left)) return NAN;
    find_load_features(channel, values, features);
    for (int row = 0; row < count; row++) {
        float whitened = 0.0f;
        for (int at = row; at < count; at++) whitened += *factor++ * features[at];
        leverage += whitened * whitened;
        predicted += surface->weights[row] * features[row];
    }
    left -= predicted;
    return leverage > 1.0f && fabsf(left) < sqrtf(leverage) * surface->rare_error ? NAN : left;
}

/* `worst_of_nearest` is the furthest that a channel lies from it, or NaN if none has a say. */
static int nearest_regime(const eca_auto *self, int of_reference, float *worst_of_nearest) {
    ECA_CONST eca_auto_model *model = self->model;
    float least = INFINITY;
    int nearest = self->stream->regime;
    *worst_of_nearest = INFINITY;
    for (int regime = 0; regime < model->regime_count; regime++) {
        float sum = 0.0f, worst = NAN;
        for (int at = 0; at < model->channel_count; at++) {
            int cell = at * model->regime_count + regime;
            float centre = of_reference ? model->centres[cell] : self->centres[cell];
            float miss = self->channels[at].value - centre;
            if (!model->channels[at].decides_regime || isnan(miss)) continue;
            miss /= model->channels[at].regime_unit;
            sum += miss * miss;
            worst = eca_max(worst, fabsf(miss));
        }
        if (sum < least) {
            least = sum;
            *worst_of_nearest = worst;
            nearest = regime;
        }
    }
    return nearest;
}

/* Sets the nearest regime, and says whether this reading can be judged by it. */
static int choose_regime(const eca_auto *self) {
    ECA_CONST eca_auto_model *model = self->model;
    eca_auto_stream *stream = self->stream;
    float worst;
    stream->regime = nearest_regime(self, 0, &worst);
    if (!(worst > ECA_UNASSIGNED)) {
        stream->unassigned = 0;
        return !isnan(worst);
    }
    /* Between two regimes a switch is under way, unless it takes longer than any has. */
    stream->unassigned += stream->unassigned <= model->transit;
    return stream->unassigned > model->transit;
}

/* `week_ms` is negative if the reading has no time. */
static float cycles_of(ECA_CONST eca_auto_model *model, ECA_CONST eca_channel_model *channel,
                       long week_ms) {
    float sum = 0.0f;
    if (week_ms < 0) return channel->daily || channel->weekly ? NAN : 0.0f;
    if (channel->daily)
        sum += eca_profile_at(channel->daily, model->daily_slots, ECA_DAY_MS, week_ms);
    if (channel->weekly)
        sum += eca_profile_at(channel->weekly, model->weekly_slots, ECA_WEEK_MS, week_ms);
    return sum;
}

void eca_find_residuals(const eca_auto *self, const float *values, eca_time time) {
    ECA_CONST eca_auto_model *model = self->model;
    long week_ms = -1;
    int is_in_regime;
    if (model->zone_rule_count && time >= 0)
        week_ms = eca_week_ms(eca_on_wall_clock(model->zone_rules, model->zone_rule_count,
                                                &self->stream->zone_rule, time));
    for (int at = 0; at < model->channel_count; at++) {
        ECA_CONST eca_channel_model *fitted = &model->channels[at];
        float left = values[at] - load_of(fitted, values);
        if (fitted->surface) left = less_surface(fitted, values, left, self->load_features);
        self->channels[at].value = left;
    }
    is_in_regime = model->regime_count == 1 || choose_regime(self);

    for (int at = 0; at < model->channel_count; at++) {
        eca_channel *channel = &self->channels[at];
        int cell = at * model->regime_count + self->stream->regime;
        float left = channel->value - self->centres[cell];
        left -= cycles_of(model, &model->channels[at], week_ms);
        if (!isfinite(left) || (model->channels[at].has_regimes && !is_in_regime)) {
            channel->residual = NAN;
            continue;
        }
        channel->unit = model->units[cell];
        channel->expected = values[at] - left;
        channel->residual = eca_clip(left / channel->unit, SQUARABLE);
    }
}

float eca_reference_residual(const eca_auto *self, int at) {
    ECA_CONST eca_auto_model *model = self->model;
    const eca_channel *channel = &self->channels[at];
    int working = at * model->regime_count + self->stream->regime, cell = at * model->regime_count;
    float worst, shift;
    if (model->channels[at].has_regimes) cell += nearest_regime(self, 1, &worst);
    shift = self->centres[working] - model->centres[cell];
    return eca_clip((channel->residual * channel->unit + shift) / model->units[cell], SQUARABLE);
}

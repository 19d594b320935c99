/* What each channel should read at this moment. What is left over is its residual. */
#include "eca_auto.h"

#define SQUARABLE 1e15f /* Bounds a residual, so that its square fits a float. */

/* Beyond its driver's recorded range, each curve goes straight on. */
static float load_of(ECA_CONST eca_channel_model *channel, const float *values) {
    float sum = 0.0f;
    for (int at = 0; at < channel->term_count; at++) {
        ECA_CONST eca_load_term *term = &channel->terms[at];
        const float weights[3] = {term->weights[0], term->weights[1], term->weights[2]};
        float scaled = (values[term->driver] - term->middle) * term->gain;
        float x = eca_clip(scaled, 1.0f);
        float slope = (3.0f * weights[2] * x + 2.0f * weights[1]) * x + weights[0];
        sum += ((weights[2] * x + weights[1]) * x + weights[0]) * x + slope * (scaled - x);
    }
    return sum;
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

static eca_time on_wall_clock(const eca_auto *self, eca_time time) {
    ECA_CONST eca_zone_rule *rules = self->model->zone_rules;
    int *rule = &self->stream->zone_rule, last = self->model->zone_rule_count - 1;
    while (*rule < last && time >= 1000LL * (eca_time)rules[*rule + 1].from_s) ++*rule;
    while (*rule > 0 && time < 1000LL * (eca_time)rules[*rule].from_s) --*rule;
    return time + 1000LL * rules[*rule].offset_s;
}

/* Interpolates. Each value of the profile is that of its slot's middle. */
static float profile_at(ECA_CONST float *profile, int slots, float share_of_cycle) {
    float position = (share_of_cycle + 1.0f) * (float)slots - 0.5f;
    int left = (int)position;
    float share = position - (float)left;
    return profile[left % slots] * (1.0f - share) + profile[(left + 1) % slots] * share;
}

/* `week_ms` is negative if the reading has no time. */
static float cycles_of(ECA_CONST eca_auto_model *model, ECA_CONST eca_channel_model *channel,
                       long week_ms) {
    float sum = 0.0f;
    if (week_ms < 0) return channel->daily || channel->weekly ? NAN : 0.0f;
    if (channel->daily)
        sum += profile_at(channel->daily, model->daily_slots,
                          (float)(week_ms % ECA_DAY_MS) / ECA_DAY_MS);
    if (channel->weekly)
        sum += profile_at(channel->weekly, model->weekly_slots, (float)week_ms / ECA_WEEK_MS);
    return sum;
}

void eca_find_residuals(const eca_auto *self, const float *values, eca_time time) {
    ECA_CONST eca_auto_model *model = self->model;
    long week_ms = -1;
    int is_in_regime;
    if (model->zone_rule_count && time >= 0)
        week_ms = (long)((on_wall_clock(self, time % (1LL << 60)) + ECA_WEEK_MS) % ECA_WEEK_MS);
    for (int at = 0; at < model->channel_count; at++)
        self->channels[at].value = values[at] - load_of(&model->channels[at], values);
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

/* Gives each test's statistic over its threshold, after every reading. A model keeps its views of
 * the state to itself, so this file compiles it with the detector's update wrapped. */
#include "eca_model.h"

static float *next_score;

#if defined ECA_AUTO_H
static void scored_auto(const eca_auto *self, const float *values, eca_time time,
                        eca_report *report) {
    eca_auto_update(self, values, time, report);
    for (int slot = 0; slot <= ECA_JUMP; slot++)
        for (int column = 0; column < eca_columns(self->model); column++)
            *next_score++ = eca_contrast_ratio(self, slot, column);
}
#define eca_auto_update scored_auto
#else
void scored_lsdd(const eca_paper *paper, const eca_lsdd *self, const float *values,
                 eca_report *report) {
    float squares = 0.0f, window = (float)self->model->window;
    eca_lsdd_update(paper, self, values, report);
    for (int at = 0; at < self->model->feature_count; at++)
        squares += self->excess[at] * self->excess[at];
    *next_score++ = squares / (window * window) / self->stream->threshold;
}

void scored_ici(const eca_paper *paper, const eca_ici *self, const float *values,
                eca_report *report) {
    float width = INFINITY;
    eca_ici_update(paper, self, values, report);
    for (int at = 0; at < paper->model->channel_count; at++)
        width = eca_min(self->channels[at].upper - self->channels[at].lower, width);
    *next_score++ = 1.0f - width * sqrtf((float)*self->count) / (2.0f * self->model->gamma);
}
#define eca_lsdd_update scored_lsdd
#define eca_ici_update scored_ici
#endif

#include "eca_model.c"

/* Stops at the first finding, and gives how many readings came before that. */
int score_block(const float *values, const eca_time *times, float *scores, int readings) {
    static eca_model_state state;
    eca_report report;
    int index = 0;
    eca_model_start(&state);
    next_score = scores;
    for (; index < readings; index++, values += ECA_MODEL_CHANNELS)
        if (eca_model_update(&state, values, times[index], &report)) break;
    return index;
}

/* The least-squares density difference between a sliding window and the reference. It is the
 * squared distance between their mean features, so a reading adds one row and takes one off. */
#include "eca_paper.h"

/* The Gaussian kernel at each centre, times the factor F. */
static void find_features(const eca_paper *paper, const eca_lsdd *self) {
    ECA_CONST eca_lsdd_model *model = self->model;
    int centres = model->centre_count, count = model->feature_count, centre = 0;
    float *kernels = self->kernels, *features = self->features;
    memset(kernels, 0, sizeof(float) * (size_t)centres);
    memset(features, 0, sizeof(float) * (size_t)count);
    for (int channel = 0; channel < paper->model->channel_count; channel++) {
        ECA_CONST float *places = model->centres + (long)channel * centres;
        float value = paper->scaled[channel];
        for (int at = 0; at < centres; at++)
            kernels[at] += (value - places[at]) * (value - places[at]);
    }
    /* The floor keeps subnormal numbers out, which are slow. */
    for (int at = 0; at < centres; at++)
        kernels[at] = expf(eca_max(model->exponent * kernels[at], -50.0f));
    /* Four centres at a time, so that each feature is loaded and stored a quarter as often. */
    for (; centre + 4 <= centres; centre += 4) {
        ECA_CONST float *row = model->factor + (long)centre * count;
        float a = kernels[centre], b = kernels[centre + 1], c = kernels[centre + 2],
              d = kernels[centre + 3];
        for (int at = 0; at < count; at++)
            features[at] += a * row[at] + b * row[at + count] + c * row[at + 2 * count] +
                            d * row[at + 3 * count];
    }
    for (; centre < centres; centre++) {
        ECA_CONST float *row = model->factor + (long)centre * count;
        for (int at = 0; at < count; at++) features[at] += kernels[centre] * row[at];
    }
}

/* Summing afresh once a lap keeps rounding errors from piling up. */
static void sum_ring(const eca_lsdd *self) {
    int count = self->model->feature_count;
    memset(self->excess, 0, sizeof(float) * (size_t)count);
    for (long row = 0; row < self->model->window; row++)
        for (int at = 0; at < count; at++) self->excess[at] += self->ring[row * count + at];
}

static float slide(const eca_lsdd *self) {
    int count = self->model->feature_count;
    float *slot = self->ring + self->stream->position * count, squares = 0.0f;
    float window = (float)self->model->window;
    for (int at = 0; at < count; at++) {
        float centred = self->features[at] - self->reference[at];
        self->excess[at] += centred - slot[at];
        slot[at] = centred;
        squares += self->excess[at] * self->excess[at];
    }
    if (++self->stream->position == self->model->window) {
        self->stream->position = 0;
        sum_ring(self);
    }
    return squares / (window * window);
}

static void learn_reference(const eca_lsdd *self, long taken) {
    if (taken == 1) self->stream->squares = 0.0f;
    for (int at = 0; at < self->model->feature_count; at++) {
        eca_moments moments = {self->reference[at], 0.0f};
        eca_add_to_moments(&moments, taken, self->features[at]);
        self->reference[at] = moments.mean;
        self->stream->squares += moments.squares;
    }
}

/* It then holds perfectly average readings. */
static void empty_window(const eca_lsdd *self) {
    memset(self->ring, 0,
           sizeof(float) * (size_t)(self->model->window * self->model->feature_count));
    sum_ring(self);
}

/* Readings far from every centre have no features, so their statistic is the reference's squared
 * length. A threshold beyond that would be blind, and takes the fitted share of it instead. */
static float within_reach(const eca_lsdd *self, float threshold) {
    ECA_CONST eca_lsdd_model *model = self->model;
    float reach = 0.0f, fitted = 0.0f;
    for (int at = 0; at < model->feature_count; at++) {
        reach += self->reference[at] * self->reference[at];
        fitted += model->reference[at] * model->reference[at];
    }
    return threshold < reach || reach == 0.0f || model->threshold >= fitted
               ? threshold
               : reach * model->threshold / fitted;
}

/* By equation (18), the statistic's mean is the features' variance times 1/n + 1/m. The threshold
 * grows as that does. */
static void resume(const eca_paper *paper, const eca_lsdd *self, float taken) {
    ECA_CONST eca_lsdd_model *model = self->model;
    float window = (float)model->window;
    float now = self->stream->squares / taken * (1.0f / taken + 1.0f / window);
    float fitted = model->variance * (1.0f / model->trained_on + 1.0f / window);
    float growth = fitted > 0.0f ? eca_max(now / fitted, 1.0f) : 1.0f;
    float threshold = model->threshold * growth;
    /* A filter comes with a short window and a short relearning, which leave little room. */
    self->stream->threshold = paper->filter ? within_reach(self, threshold) : threshold;
    empty_window(self);
}

void eca_lsdd_start(const eca_paper *paper, const eca_lsdd *self) {
    eca_paper_start(paper);
    eca_copy_from_model(self->reference, self->model->reference, self->model->feature_count);
    self->stream->threshold = self->model->threshold;
}

void eca_lsdd_update(const eca_paper *paper, const eca_lsdd *self, const float *values,
                     eca_report *report) {
    long taken = eca_paper_take(paper, values, report);
    if (taken == ECA_RESTART) empty_window(self);
    if (taken < ECA_TEST) return;
    find_features(paper, self);
    if (taken != ECA_TEST) {
        learn_reference(self, taken);
        if (!paper->stream->remaining) resume(paper, self, (float)taken);
    } else if (slide(self) > self->stream->threshold) {
        eca_paper_alarm(paper, -1, report);
    }
}

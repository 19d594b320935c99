/* Two tests from the literature, and the frame that they share.
 *
 * `lsdd-inc`: Bu, Zhao and Alippi, "An incremental change detection test based on density
 * difference estimation". `ici`: Boracchi and Roveri, "A reconfigurable and element-wise ICI-based
 * change-detection test for streaming data".
 *
 * Both work on channels that are scaled to mean 0 and deviation 1, and pass over a reading with a
 * missing value. After an alarm they test nothing for `relearn_size` readings. The first quarter
 * of those gives the new scaling, and the rest the test's new reference.
 *
 * An alarm for a context channel, or for a move below `min_change`, is not reported. The new
 * scaling then shows whether a channel has moved after all, since the last alarm that was reported.
 *
 * Behind a whitening filter the channels are its innovations, and the filter gives each level in
 * the sensor's units before `min_change` is applied. The first quarter of a pause then finds new
 * centres. The recording knew the innovations best, so the test stays if it passes the rest. Only
 * if it fails there, or if a spread has changed, is it refitted as above.
 */
#ifndef ECA_PAPER_H
#define ECA_PAPER_H

#include "eca_prewhitening.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A constant channel has a gain of 0. The mean and the deviation serve to explain an alarm. */
typedef struct {
    float centre, gain, mean, deviation;
} eca_scaling;

typedef struct {
    int channel_count;
    long relearn_size;
    float clip;
    ECA_CONST eca_scaling *scalings;
    ECA_CONST float *min_changes;  /* Infinite for context. */
    ECA_CONST float *gross_limits; /* [channel][2], less its level. Or null. */
} eca_paper_model;

/* Welford's running mean, and the sum of squares about it. */
typedef struct {
    float mean, squares;
} eca_moments;

typedef struct {
    eca_scaling scaling;
    eca_moments learned;
    float known_mean, known_deviation;     /* As relearned after the last reported alarm. */
    float quick_mean, slow_mean, variance; /* Exponential averages, in normal deviations. */
    unsigned char beyond;                  /* Readings in a row beyond its gross limits. */
    unsigned char is_reported;             /* Since this pause began. */
} eca_paper_channel;

/* `remaining` counts down the readings of a relearning. `is_reported` is about its alarm. */
typedef struct {
    long remaining;
    unsigned char is_reported;
    unsigned char is_refit; /* Or else the test is on trial. */
} eca_paper_stream;

/* Points into the caller's state. */
typedef struct {
    ECA_CONST eca_paper_model *model;
    eca_paper_stream *stream;
    eca_paper_channel *channels;
    float *scaled;
    const eca_filter *filter; /* Or null. */
} eca_paper;

/* These two take the reading ahead of the test, if the model has gross limits, or a filter. */
void eca_watch_gross_faults(const eca_paper *self, const float *values, eca_report *report);
void eca_paper_prewhiten(const eca_paper *self, const float *values, eca_time time);

/* `factor` is F, where F times its transpose is the regularised inverse of H, in equation (23). */
typedef struct {
    int centre_count, feature_count;
    long window;
    float exponent; /* -1 / (2 sigma squared) */
    float threshold;
    float variance, trained_on; /* Of the features, and the readings that gave the reference. */
    ECA_CONST float *centres;   /* [channel][centre] */
    ECA_CONST float *factor;    /* [centre][feature] */
    ECA_CONST float *reference; /* [feature] */
} eca_lsdd_model;

typedef struct {
    long position;
    float threshold, squares;
} eca_lsdd_stream;

/* `ring` is [window][feature], less the reference, and `excess` is its sum. */
typedef struct {
    ECA_CONST eca_lsdd_model *model;
    eca_lsdd_stream *stream;
    float *kernels, *features, *reference, *excess, *ring;
} eca_lsdd;

void eca_lsdd_start(const eca_paper *paper, const eca_lsdd *self);
void eca_lsdd_update(const eca_paper *paper, const eca_lsdd *self, const float *values,
                     eca_report *report);

/* Manly's lambda, and the mean and the deviation of the transformed readings. */
typedef struct {
    float lambda, mean, deviation;
} eca_ici_feature;

typedef struct {
    float gamma;
    long count, history; /* The weight of the training set, and the most that it grows to. */
    ECA_CONST eca_ici_feature *features;
} eca_ici_model;

typedef struct {
    eca_ici_feature feature;
    eca_moments learned;
    float total, lower, upper;
} eca_ici_channel;

typedef struct {
    ECA_CONST eca_ici_model *model;
    long *count;
    eca_ici_channel *channels;
} eca_ici;

void eca_ici_start(const eca_paper *paper, const eca_ici *self);
void eca_ici_update(const eca_paper *paper, const eca_ici *self, const float *values,
                    eca_report *report);

/* The rest is for the runtime's own files. */

#define ECA_RESTART (-2L) /* The test keeps its reference, and forgets the readings so far. */
#define ECA_SKIP (-1L)
#define ECA_TEST 0L

void eca_paper_start(const eca_paper *self);
/* Fills `scaled`. Gives ECA_RESTART, ECA_SKIP, ECA_TEST, or which reading of the new reference this
 * is, from 1. The reference is complete when `remaining` is 0. */
long eca_paper_take(const eca_paper *self, const float *values, eca_report *report);
/* Explains the alarm and begins to relearn. `channel` is -1 if the test names none. */
void eca_paper_alarm(const eca_paper *self, int channel, eca_report *report);
/* Only a test behind a filter can be kept. */
void eca_paper_pause(const eca_paper *self, int keeps_test);
void eca_paper_report(const eca_paper *self, eca_report *report, eca_kind kind, int channel,
                      float before, float after);
/* What the hour adds to the channel's level. */
float eca_paper_cycle(const eca_paper *self, int channel);
void eca_add_to_moments(eca_moments *moments, long count, float value);

#ifdef __cplusplus
}
#endif
#endif

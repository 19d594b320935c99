/* The whitening filter in front of a paper's test. A residual is a reading less its centre and its
 * daily profile. What the last residual does not predict of it is the innovation, which is tested.
 *
 * So that a step shows in more than one innovation, a reading beyond the gate is not followed for a
 * while. So that a ramp shows at all, nothing is followed beyond a margin around the usual range.
 */
#ifndef ECA_PREWHITENING_H
#define ECA_PREWHITENING_H

#include "eca_calendar.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A coefficient of 1 takes first differences, for a channel that wanders. */
typedef struct {
    float centre, coefficient;
    float ends[2], margin; /* The lowest and highest recorded residuals, and the room beyond. */
    float gate;
    ECA_CONST float *daily; /* Or null. */
} eca_filter_channel_model;

typedef struct {
    int channel_count, daily_slots, zone_rule_count;
    long patience; /* The most readings in a row that are rejected. */
    float longest_gap_s;
    ECA_CONST eca_filter_channel_model *channels;
    ECA_CONST eca_zone_rule *zone_rules;
} eca_filter_model;

/* The first three are a working copy: `shift` moves the centre, and the `ends` lie about that. All
 * other residuals are measured from the fitted centre. */
typedef struct {
    float shift, ends[2], gate;
    float previous; /* The residual last followed. It is NaN before the first. */
    long rejected;  /* Readings since then. */
    /* These serve to explain an alarm. */
    float cycle, recent[ECA_RECENT_READINGS], quick_mean, slow_mean, rejected_mean;
} eca_filter_channel;

typedef struct {
    eca_time last_time;
    int zone_rule;
} eca_filter_stream;

/* Points into the caller's state. */
typedef struct {
    ECA_CONST eca_filter_model *model;
    eca_filter_stream *stream;
    eca_filter_channel *channels;
    float *innovations;
} eca_filter;

void eca_filter_start(const eca_filter *self);

/* `count` says which reading of a relearning this is, from 1, or else is 0. The first `settling` of
 * them give the centre. Unless the test is refitted, the rest refine it, and the gate stays. */
typedef struct {
    long count, settling;
    int is_refit;
} eca_progress;

/* Fills `innovations`, with NaN if a value is missing or a cycle has no time. */
void eca_filter_update(const eca_filter *self, const float *values, eca_time time,
                       const eca_progress *progress);
/* Goes back to the fitted centre, if that moves the channel's innovations by no more than this. */
void eca_filter_release(const eca_filter *self, int channel, float tolerance);

/* The channel's level before the alarm and now, in the sensor's units and at this hour. */
void eca_filter_levels(const eca_filter *self, int channel, float *before, float *after);
/* Its latest reading. */
float eca_filter_reading(const eca_filter *self, int channel);
/* The change of level that a lasting move of its innovations means, at most its recorded range. */
float eca_filter_level_change(const eca_filter *self, int channel, float move);

#ifdef __cplusplus
}
#endif
#endif

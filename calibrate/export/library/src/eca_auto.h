/* The detector `auto`. docs/auto.md of edge-change-agent gives the method.
 *
 *   eca_expectation.c   takes load, regimes and cycles out of a reading, which leaves residuals
 *   eca_contrasts.c     tests their level, spread, shape and relations at several time scales
 *   eca_explanation.c   says which channels moved, and how
 *   eca_relearning.c    fits a working copy of those channels, so that a further change shows
 *   eca_recovery.c      drops the working copy once a channel is back
 *   eca_range.c         tests whether a channel has left all that was normal for it
 *   eca_duty.c          tests run and pause times
 *   eca_auto.c          runs them in order
 *
 * The model is the healthy reference. An alarm changes only a working copy, in the state.
 */
#ifndef ECA_AUTO_H
#define ECA_AUTO_H

#include "eca_calendar.h"
#include "eca_duty.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A row of statistics has a group of one column for each channel, for each of the first four of
 * these, and then a column for each pair. The first two groups are compared by their difference,
 * and the rest by their ratio. A row of features then goes on with each pair's energy, and with a
 * weight for each channel and each pair, which says whether it had a value. */
enum { ECA_LEVELS, ECA_PEAKS, ECA_SPREADS, ECA_GLITCHES, ECA_RELATIONS };

/* Each slot but the last two compares the statistics at its span with those at a longer one. */
enum { ECA_DRIFT = ECA_SPAN_COUNT - ECA_BASELINE_DOUBLINGS, ECA_JUMP };

enum { ECA_NOISE_BLOCKS = 5 }; /* A relearning takes the median of so many estimates of noise. */

/* A cubic in one driver, whose recorded range is scaled to -1 to 1. */
typedef struct {
    int driver;
    float middle, gain, weights[3];
} eca_load_term;

/* Kernel ridge regression, on top of the terms. Its features are 1, each scaled driver, and a
 * Gaussian less 1 at each centre. Wide Gaussians are all near 1, and their large weights cancel, so
 * a float must hold how they differ from it. A follower that a line suits has no centres.
 *
 * `factor` is a triangle whose rows, times the features, have the leverage as their sum of squares.
 * Its unit is the leverage at which a load begins to be rare. */
typedef struct {
    int driver_count, centre_count;
    float exponent;           /* -1 / (2 sigma squared) */
    float rare_error;         /* How far the prediction may miss at a leverage of 1. */
    ECA_CONST float *centres; /* [centre][driver] */
    ECA_CONST float *weights; /* [feature] */
    ECA_CONST float *factor;  /* Each row begins at the diagonal. */
} eca_surface;

typedef struct {
    int decides_regime, has_regimes, wanders, is_bursty;
    float regime_unit; /* The noise by which the distance to a regime is measured. */
    float ar_coefficient, innovation_size, noise_gain;
    float longest_gap; /* In periods. */
    float jump_threshold;
    float min_change; /* In its own units. It is infinite for context. */
    int term_count;
    ECA_CONST eca_load_term *terms;
    ECA_CONST eca_surface *surface;  /* Or null. */
    ECA_CONST float *daily, *weekly; /* Or null. */
} eca_channel_model;

typedef struct {
    float ends[2], least_margin; /* The low end is negated. */
} eca_range_model;

typedef struct {
    int channel_count, pair_count, regime_count, zone_rule_count;
    int daily_slots, weekly_slots;
    int transit; /* Readings between two regimes that are passed over. */
    float period_s;
    float spike, glitch, clip, peak_weight, spread_floor, glitch_floor, correlation_floor;
    ECA_CONST eca_channel_model *channels;
    ECA_CONST unsigned char *pairs;   /* [pair][2] */
    ECA_CONST float *centres, *units; /* [channel][regime] */
    ECA_CONST float *coverage;        /* The usual weight of each channel, then of each pair. */
    ECA_CONST float *thresholds; /* [slot][column], squared, up to ECA_DRIFT. Infinity is off. */
    ECA_CONST float *anchors;    /* [column] */
    ECA_CONST eca_zone_rule *zone_rules;
    float range_days, range_needed_days, range_margin;
    ECA_CONST eca_range_model *ranges;
    int switch_count;
    ECA_CONST eca_switch_model *switches;
} eca_auto_model;

/* `seen` holds the ends as they stood in each of the last slots of time. The oldest is in use.
 * While the channel `is_held`, they are a working copy, and `reference` is kept aside. */
typedef struct {
    float seen[ECA_RANGE_SLOTS][2], thresholds[2], last[2];
    float reference[2], back_within[2];
    int is_held;
} eca_range;

typedef struct {
    int remaining; /* Readings. While it is not 0, the channel is not tested. */
    int last_regime;
    float last, squared_moves[ECA_NOISE_BLOCKS];
} eca_relearning;

/* From an alarm until the channel is back: sums over a block of its residuals from the reference.
 */
typedef struct {
    int is_held, is_reported, has_lasted, was_outside, count;
    float tail[2], last, sum, squared_moves;
} eca_recovery;

typedef struct {
    float value;               /* Its latest, less what its drivers explain. */
    float residual;            /* In units of the recording's noise. */
    float expected, unit;      /* What a residual of 0 would read, and what 1 adds to that. */
    float waited;              /* Periods since it last had a value. */
    float tail[4], cleaned[2]; /* Its last residuals, and the last two without spikes. */
    int blind, unbroken;
    float mean, noise_gain;
    float tolerance; /* Times its thresholds, but for those of drift. It is raised at most once. */
    float move_energy;            /* Its recent moves, squared, over their usual size. */
    float innovation, is_aligned; /* It is 1 if the innovation pairs up with others. */
    float recent_jumps[ECA_BURST_LENGTH];
    float jump, jumped_from; /* The largest of this tick, squared. */
    eca_range range;
    eca_relearning relearning;
    eca_recovery recovery;
} eca_channel;

typedef struct {
    eca_time last_time, untimed_ms, slot_from, slot_until;
    float range_days;
    int slots_waited, clock, regime, unassigned, zone_rule;
} eca_auto_stream;

/* Points into the caller's state. */
typedef struct {
    ECA_CONST eca_auto_model *model;
    eca_auto_stream *stream;
    eca_switch *switches;
    eca_channel *channels;
    float *centres, *counts; /* [channel][regime]. The counts serve relearning. */
    float *tick;             /* [feature]: sums over the readings of this tick. */
    float *averages;         /* [span][feature] */
    float *statistics;       /* [span][column] */
    float *anchors;          /* [column]. NaN is yet to be set. */
    float *load_features;    /* Room for those of the largest surface. */
} eca_auto;

void eca_auto_start(const eca_auto *self);
void eca_auto_update(const eca_auto *self, const float *values, eca_time time, eca_report *report);

/* The rest is for the runtime's own files. */

static inline int eca_columns(ECA_CONST eca_auto_model *model) {
    return ECA_RELATIONS * model->channel_count + model->pair_count;
}

static inline int eca_features(ECA_CONST eca_auto_model *model) {
    return eca_columns(model) + model->channel_count + 2 * model->pair_count;
}

void eca_find_residuals(const eca_auto *self, const float *values, eca_time time);
/* The latest residual as the reference has it, whatever the working copy has learned. */
float eca_reference_residual(const eca_auto *self, int channel);

/* Says whether a test has failed. It can only do so at the end of a tick. */
int eca_contrasts_update(const eca_auto *self);
void eca_contrasts_restart(const eca_auto *self, int channel);
/* The drift tests of the channel wait for new anchors. */
void eca_forget_anchors(const eca_auto *self, int channel);
/* A contrast over its threshold. */
float eca_contrast_ratio(const eca_auto *self, int slot, int column);

void eca_explain_contrasts(const eca_auto *self, eca_report *report);

void eca_begin_relearning(const eca_auto *self, int channel);
void eca_relearn(const eca_auto *self, int channel);

/* Adds a finding, unless it is a move of no more than the channel's `min_change`. */
void eca_report_change(const eca_auto *self, eca_report *report, eca_kind kind, int channel,
                       int partner, float before, float after);
void eca_watch_recovery(const eca_auto *self, int channel, eca_report *report);

void eca_range_start(const eca_auto *self);
void eca_range_update(const eca_auto *self, const float *values, eca_time time, eca_report *report);
/* Keep the reference aside, until `release` brings it back. */
void eca_range_hold(const eca_auto *self, int channel);
/* The working copy, if there is one, takes all that the channel has reached as normal. */
void eca_range_accept(const eca_auto *self, int channel);
void eca_range_release(const eca_auto *self, int channel);

#ifdef __cplusplus
}
#endif
#endif

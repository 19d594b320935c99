/* The runtime of edge-change-agent: what every detector gives back.
 *
 * It is C99 in single precision, with no heap, no I/O and no global state. A missing value is NaN
 * throughout, so do not compile it with -ffast-math. A program includes only its model's header.
 */
#ifndef ECA_H
#define ECA_H

#include <math.h>
#include <string.h>

#include "eca_constants.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Marks the model's data. An AVR would copy plain constants to its RAM. Only GNU C has `__flash`,
 * which is enough: Arduino compiles .c files as that, and a sketch never reads the model. */
#if defined(__FLASH) && !defined(__cplusplus) && !defined(__STRICT_ANSI__)
#define ECA_CONST const __flash
#else
#define ECA_CONST const
#endif

/* Milliseconds since 1970 in UTC. With no daily or weekly cycle, any steady clock will do. */
typedef long long eca_time;
#define ECA_NO_TIME (-1LL)

typedef enum {
    ECA_LEVEL,    /* Means, or the end of the normal range and the value beyond it. */
    ECA_SPREAD,   /* Standard deviations. */
    ECA_RELATION, /* Correlations with the channel `partner`. */
    ECA_SHAPE,    /* Both values are the mean, which need not have moved. */
    ECA_LOAD,     /* What the other channels predict, and what this one reads. */
    ECA_RUN,      /* Seconds: the normal duration, and the present one. */
    ECA_PAUSE,
    ECA_LIMIT, /* The limit, and the reading. */
    ECA_STUCK  /* Both values are the one that repeats. */
} eca_kind;

/* One channel's part in an event. `partner` is the other channel of a relation, the first driver
 * of a load, or else -1. */
typedef struct {
    eca_kind kind;
    int channel, partner;
    float before, after;
} eca_finding;

/* Limits come first, then stuck channels, then the detector's findings, strongest first. */
#define ECA_MOST_FINDINGS 8
typedef struct {
    int count;
    eca_finding findings[ECA_MOST_FINDINGS];
} eca_report;

/* Such as "level". */
const char *eca_kind_name(eca_kind kind);

/* The rest is for the runtime's own files. */

/* In readings, of the two exponential averages that explain the alarm of a paper's test. */
#define ECA_QUICK_SPAN 16.0f
#define ECA_SLOW_SPAN 64.0f

void eca_add_finding(eca_report *report, eca_kind kind, int channel, int partner, float before,
                     float after);

/* Sorts up to a few values in place, and gives their median. It is NaN if any of them is. */
float eca_median(float *values, int count);

/* memcpy cannot read an AVR's flash. */
static inline void eca_copy_from_model(float *to, ECA_CONST float *from, int count) {
    for (int at = 0; at < count; at++) to[at] = from[at];
}

/* These two give `b` if either is NaN. They are quicker than fminf and fmaxf. */
static inline float eca_min(float a, float b) { return a < b ? a : b; }
static inline float eca_max(float a, float b) { return a > b ? a : b; }

/* NaN stays NaN. */
static inline float eca_clip(float value, float limit) {
    return eca_max(-limit, eca_min(limit, value));
}

/* AVR's library has no expm1f. Near 0, where expf(x) - 1 loses its digits, a series serves. */
static inline float eca_expm1(float x) {
    if (fabsf(x) > 0.1f) return expf(x) - 1.0f;
    return x * (1.0f + x / 2.0f * (1.0f + x / 3.0f * (1.0f + x / 4.0f * (1.0f + x / 5.0f))));
}

static inline float eca_seconds(eca_time span_ms) { return (float)span_ms / 1000.0f; }

#ifdef __cplusplus
}
#endif
#endif

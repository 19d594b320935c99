/* What happens to a reading before any detector sees it: missing values, the user's limits, and
 * sensors that are stuck. */
#ifndef ECA_INPUT_H
#define ECA_INPUT_H

#include "eca.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ECA_NEVER_STUCK (-1L) /* A context channel, or an interpolated one. */

typedef struct {
    long longest_repeat; /* In the recording, or ECA_NEVER_STUCK. */
    float rest;          /* A value that may last for ever, such as a flow of 0. Or NaN. */
} eca_sensor_model;

typedef struct {
    int channel;
    float side; /* 1 for an upper limit, and -1 for a lower one. */
    int is_inclusive;
    float value;
    eca_time for_ms;
} eca_limit_model;

typedef struct {
    int channel_count, sentinel_count, limit_count;
    long period_ms; /* Stands in for the clock where readings have no time. */
    ECA_CONST eca_sensor_model *sensors;
    ECA_CONST float *sentinels;
    ECA_CONST eca_limit_model *limits;
} eca_input_model;

typedef struct {
    float last;
    long repeats;
    int is_stuck;
} eca_sensor;

/* A run is the readings in a row on the side that would cross the limit, or clear it. */
typedef struct {
    eca_time run_ms, last_time;
    float last, jitter;
    int run, clearly_inside, is_broken, is_crossed;
} eca_limit;

/* Points into the caller's state. `values` is the reading as a detector should take it. */
typedef struct {
    ECA_CONST eca_input_model *model;
    eca_sensor *sensors;
    eca_limit *limits;
    float *values;
} eca_input;

/* Each `start` of the runtime expects memory that is all zeros. */
void eca_input_start(const eca_input *input);
void eca_input_update(const eca_input *input, const float *values, eca_time time,
                      eca_report *report);

#ifdef __cplusplus
}
#endif
#endif

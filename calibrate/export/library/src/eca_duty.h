/* The duty-cycle test: how long a machine runs and pauses, on the clock.
 *
 * A phase is overdue when it outlasts all normal ones by a margin. The pace has changed when the
 * median of the last few lies beyond all normal medians. Durations are logarithms of seconds, and
 * each pair is (pause, run).
 */
#ifndef ECA_DUTY_H
#define ECA_DUTY_H

#include "eca.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float count, mean, variance;
    float shortest[ECA_DUTY_WINDOW_COUNT], longest[ECA_DUTY_WINDOW_COUNT];
} eca_durations;

typedef struct {
    int channel;
    float on_above, longest_gap_s, quantile;
    eca_durations normal[2];
} eca_switch_model;

/* `recent` is oldest first. Its older half teaches `normal`, so that no change teaches itself.
 * `excused` phases are still to be taken as the new normal. From an alarm until the machine is
 * back it `is_held`: `normal` is a working copy, and `reference` is kept aside. */
typedef struct {
    eca_time since, last_time, flipped_at;
    eca_durations normal[2], reference[2];
    float recent[2][2 * ECA_DUTY_PHASES], overdue_s[2];
    int is_on, is_whole, contrary, excused, is_held;
} eca_switch;

void eca_switch_start(ECA_CONST eca_switch_model *model, eca_switch *state);
void eca_switch_update(ECA_CONST eca_switch_model *model, eca_switch *state, float value,
                       eca_time time, eca_report *report);

#ifdef __cplusplus
}
#endif
#endif

/* The wall clock, and what a daily or weekly profile holds at a time on it. */
#ifndef ECA_CALENDAR_H
#define ECA_CALENDAR_H

#include "eca.h"

#ifdef __cplusplus
extern "C" {
#endif

/* From this second on, the wall clock is so far ahead of UTC. */
typedef struct {
    unsigned long from_s;
    long offset_s;
} eca_zone_rule;

/* `rule` remembers the one in force, so that the next call need not search. */
eca_time eca_on_wall_clock(ECA_CONST eca_zone_rule *rules, int count, int *rule, eca_time time);

/* A week begins on a Thursday, as 1970 did. West of UTC, the wall clock starts out negative. */
static inline long eca_week_ms(eca_time wall) { return (long)((wall + ECA_WEEK_MS) % ECA_WEEK_MS); }

/* Interpolates. Each value of the profile is that of its slot's middle. */
float eca_profile_at(ECA_CONST float *profile, int slots, long cycle_ms, long week_ms);

#ifdef __cplusplus
}
#endif
#endif

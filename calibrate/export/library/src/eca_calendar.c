#include "eca_calendar.h"

eca_time eca_on_wall_clock(ECA_CONST eca_zone_rule *rules, int count, int *rule, eca_time time) {
    time %= 1LL << 60; /* So that no sum overflows. */
    while (*rule < count - 1 && time >= 1000LL * (eca_time)rules[*rule + 1].from_s) ++*rule;
    while (*rule > 0 && time < 1000LL * (eca_time)rules[*rule].from_s) --*rule;
    return time + 1000LL * rules[*rule].offset_s;
}

float eca_profile_at(ECA_CONST float *profile, int slots, long cycle_ms, long week_ms) {
    float position = ((float)(week_ms % cycle_ms) / (float)cycle_ms + 1.0f) * (float)slots - 0.5f;
    int left = (int)position;
    float share = position - (float)left;
    return profile[left % slots] * (1.0f - share) + profile[(left + 1) % slots] * share;
}

#include "eca.h"

const char *eca_kind_name(eca_kind kind) {
    static const char names[][9] = {"level", "spread", "relation", "shape", "load",
                                    "run",   "pause",  "limit",    "stuck"};
    return names[kind];
}

/* JSON has no word for NaN or infinity. */
static float printable(float value) {
    return isnan(value) ? 0.0f : eca_clip(value, ECA_LARGEST_READING);
}

void eca_add_finding(eca_report *report, eca_kind kind, int channel, int partner, float before,
                     float after) {
    if (report->count < ECA_MOST_FINDINGS) {
        eca_finding finding = {kind, channel, partner, printable(before), printable(after)};
        report->findings[report->count++] = finding;
    }
}

float eca_median(float *values, int count) {
    for (int sorted = 0; sorted < count; sorted++) {
        float value = values[sorted];
        int at = sorted;
        if (isnan(value)) return NAN;
        for (; at > 0 && values[at - 1] > value; at--) values[at] = values[at - 1];
        values[at] = value;
    }
    return (values[(count - 1) / 2] + values[count / 2]) / 2.0f;
}

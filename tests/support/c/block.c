/* Lets Python give many readings in one call, as a call costs more than a reading. */
#include "eca_model.h"

typedef struct {
    int index;
    eca_finding finding;
} indexed;

int state_size(void) { return (int)sizeof(eca_model_state); }

int update_block(eca_model_state *state, const float *values, const eca_time *times, indexed *out,
                 int readings, int room) {
    int found = 0;
    for (int index = 0; index < readings; index++, values += ECA_MODEL_CHANNELS) {
        eca_report report;
        eca_model_update(state, values, times[index], &report);
        for (int at = 0; at < report.count && found < room; at++) {
            out[found].index = index;
            out[found++].finding = report.findings[at];
        }
    }
    return found;
}

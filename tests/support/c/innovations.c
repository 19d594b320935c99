/* Gives the whitening filter's innovations after every reading. It is built as scores.c is, with
 * the test left out, so that no alarm makes the filter relearn. */
#include "eca_model.h"

#define eca_ici_update(paper, test, values, report) (void)(test)

#include "eca_model.c"

int score_block(const float *values, const eca_time *times, float *scores, int readings) {
    static eca_model_state state;
    eca_report report;
    eca_model_start(&state);
    for (int index = 0; index < readings; index++, values += ECA_MODEL_CHANNELS) {
        eca_model_update(&state, values, times[index], &report);
        for (int at = 0; at < ECA_MODEL_CHANNELS; at++) *scores++ = state.innovations[at];
    }
    return readings;
}

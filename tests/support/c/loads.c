/* Gives each channel less what its drivers explain, after every reading. It is built as scores.c
 * is, and goes on past a finding. */
#include "eca_model.c"

int score_block(const float *values, const eca_time *times, float *scores, int readings) {
    static eca_model_state state;
    eca_report report;
    eca_model_start(&state);
    for (int index = 0; index < readings; index++, values += ECA_MODEL_CHANNELS) {
        eca_model_update(&state, values, times[index], &report);
        for (int at = 0; at < ECA_MODEL_CHANNELS; at++) *scores++ = state.channels[at].value;
    }
    return readings;
}

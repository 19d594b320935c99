/* Prints the mean and the most instructions for a reading. With `-icount shift=0`, QEMU's SysTick
 * counts down by one for each 40. */
#include <stdio.h>

#include "eca_model.h"

#define SYSTICK ((volatile unsigned long *)0xE000E010) /* Control, reload, and present value. */
#define LARGEST 0xFFFFFFUL
#define INSTRUCTIONS_IN_TICK 40

int main(void) {
    static eca_model_state state;
    float values[ECA_MODEL_CHANNELS];
    unsigned long total = 0, most = 0, readings = 0;
    eca_time time;
    eca_report report;
    FILE *input = fopen("readings.bin", "rb");
    SYSTICK[1] = LARGEST;
    SYSTICK[0] = 5;
    eca_model_start(&state);
    for (; fread(&time, sizeof time, 1, input) && fread(values, sizeof values, 1, input);
         readings++) {
        unsigned long ticks = SYSTICK[2];
        eca_model_update(&state, values, time, &report);
        ticks = (ticks - SYSTICK[2]) & LARGEST;
        total += ticks;
        most = ticks > most ? ticks : most;
    }
    printf("%lu %lu\n", INSTRUCTIONS_IN_TICK * total / readings, INSTRUCTIONS_IN_TICK * most);
    return 0;
}

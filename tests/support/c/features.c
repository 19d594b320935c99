/* Prints the instructions for one window of the axis AXIS, and then every channel's value. With
 * `-icount shift=0`, QEMU's SysTick counts down by one for each 40. */
#include <stdio.h>

#include "eca_model.h"

#define SYSTICK ((volatile unsigned long *)0xE000E010) /* Control, reload, and present value. */
#define LARGEST 0xFFFFFFUL
#define INSTRUCTIONS_IN_TICK 40

int main(void) {
    static eca_model_state state;
    static float samples[65536], values[ECA_MODEL_CHANNELS];
    long count = fread(samples, sizeof *samples, 65536, fopen("samples.bin", "rb"));
    unsigned long ticks;
    SYSTICK[1] = LARGEST;
    SYSTICK[0] = 5;
    ticks = SYSTICK[2];
    eca_model_features(&state, AXIS, samples, count, values);
    printf("%lu", INSTRUCTIONS_IN_TICK * ((ticks - SYSTICK[2]) & LARGEST));
    for (int at = 0; at < ECA_MODEL_CHANNELS; at++) printf(" %.7g", (double)values[at]);
    return 0;
}

// Tests the readings of readings.h, and prints the findings and the depth of the stack.
#include <avr/sleep.h>
#include <eca_model.h>

#include "readings.h"

const char UNUSED = 0x5a;
extern char __heap_start;
eca_model_state state;

__attribute__((noinline)) void test(unsigned row) {
    float values[ECA_MODEL_CHANNELS];
    eca_report report;
    memcpy_P(values, READINGS[row], sizeof values);
    eca_model_update(&state, values, FIRST_MS + row * PERIOD_MS, &report);
    for (int at = 0; at < report.count; at++) {
        const eca_finding &one = report.findings[at];
        char line[32];
        sprintf(line, "found %u %d %d ", row, one.kind, one.channel);
        Serial.print(line);
        Serial.print(one.after, 4);
        Serial.println(';');
    }
}

void setup() {
    Serial.begin(2000000);
    volatile char *const top = (char *)SP, *at;
    for (at = &__heap_start; at < top; at++) *at = UNUSED;
    eca_model_start(&state);
    for (unsigned row = 0; row < sizeof READINGS / sizeof *READINGS; row++) test(row);
    for (at = &__heap_start; *at == UNUSED;) at++;
    Serial.print("stack ");
    Serial.print(top - at);
    Serial.println(';');
    Serial.flush();
    cli(); // simavr ends when the chip sleeps for good.
    sleep_mode();
}

void loop() {}

// Tests a reading in each period, and prints every finding as a line of JSON.
#include <eca_model.h>

const unsigned long PERIOD_MS = ECA_MODEL_PERIOD_MS ? ECA_MODEL_PERIOD_MS : 1000;

eca_model_state state;
unsigned long readings = 0, last_ms = 0;
// If the model has a daily or weekly cycle, set this from a real clock: milliseconds since 1970.
eca_time now_ms = 0;

// Put your sensors here, in the order and the units of the recording. Give NAN for no value.
float read_channel(int channel) { return analogRead(A0 + channel); }

void print_finding(const eca_finding &finding) {
    Serial.print(finding.kind == ECA_STUCK ? "{\"event\": \"stuck\"" : "{\"event\": \"change\"");
    Serial.print(", \"index\": ");
    Serial.print(readings);
    Serial.print(", \"channels\": [{\"name\": ");
    Serial.print(eca_model_json_names[finding.channel]);
    if (finding.partner >= 0) {
        Serial.print(", \"with\": ");
        Serial.print(eca_model_json_names[finding.partner]);
    }
    Serial.print(", \"kind\": \"");
    Serial.print(eca_kind_name(finding.kind));
    // Serial.print writes "ovf" for a number beyond four billion, which is not JSON.
    Serial.print("\", \"before\": ");
    Serial.print(eca_clip(finding.before, 4e9f), 4);
    Serial.print(", \"after\": ");
    Serial.print(eca_clip(finding.after, 4e9f), 4);
    Serial.println("}]}");
}

void setup() {
    Serial.begin(115200);
    eca_model_start(&state);
}

void loop() {
    unsigned long elapsed_ms = millis() - last_ms; // This is right even when millis() wraps.
    if (elapsed_ms < PERIOD_MS) return;
    last_ms += elapsed_ms;
    now_ms += elapsed_ms;

    float values[ECA_MODEL_CHANNELS];
    for (int channel = 0; channel < ECA_MODEL_CHANNELS; channel++)
        values[channel] = read_channel(channel);
    eca_report report;
    eca_model_update(&state, values, now_ms, &report);
    for (int at = 0; at < report.count; at++) print_finding(report.findings[at]);
    readings++;
}

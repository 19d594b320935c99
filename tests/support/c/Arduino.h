/* As much of an Arduino as the example sketch uses. Its sensors step at the 600th second. */
#include <cstdio>
#include <cstdlib>

const int A0 = 14;
static unsigned long clock_ms = 0;

unsigned long millis() { return clock_ms; }
int analogRead(int) { return (clock_ms < 600000 ? 500 : 700) + rand() % 9; }

struct {
    void begin(long) {}
    void print(const char *text) { printf("%s", text); }
    void print(unsigned long number) { printf("%lu", number); }
    void print(double number, int digits) { printf("%.*f", digits, number); }
    void println(const char *text) { printf("%s\n", text); }
} Serial;

void setup();
void loop();

int main() {
    for (setup(); clock_ms < 1000000; clock_ms += 250) loop();
}

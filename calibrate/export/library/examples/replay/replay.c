/* Reads lines of numbers from a file, or from standard input, and prints each event as JSON.
 *
 * A line has a value for each channel, after a time in seconds since 1970 if there is one number
 * more. Commas, semicolons, tabs or spaces part them. An empty field, or "nan", is missing.
 */
#include <stdio.h>
#include <stdlib.h>

#include "eca_model.h"

#define LONGEST_LINE (64 * (ECA_MODEL_CHANNELS + 16))
#define LATEST_TIME_S 2.5e11
#define MOST_COMPLAINTS 10

/* Gives how many numbers the line has, or -1 if it has too many or holds something else. */
static int parse(char *text, double *numbers) {
    int is_delimited = strpbrk(text, ",;\t") != NULL;
    text[strcspn(text, "\r\n")] = '\0';
    for (int count = 0; count <= ECA_MODEL_CHANNELS;) {
        text += strspn(text, " ");
        if (!*text || strchr(",;\t", *text)) {
            numbers[count++] = NAN;
        } else {
            char *end;
            numbers[count++] = strtod(text, &end);
            if (end == text || !strchr(" ,;\t", *end)) return -1;
            text = end + strspn(end, " ");
        }
        if (!*text) return count;
        text += is_delimited && strchr(",;\t", *text);
    }
    return -1;
}

static void print_event(const eca_finding *findings, int count, unsigned long index) {
    printf("{\"event\": \"%s\", \"severity\": \"%s\", \"index\": %lu, \"channels\": [",
           findings->kind == ECA_STUCK ? "stuck" : "change",
           findings->kind == ECA_LIMIT ? "critical" : "warning", index);
    for (const eca_finding *one = findings; one < findings + count; one++) {
        printf("%s{\"name\": %s, \"kind\": \"%s\", ", one > findings ? ", " : "",
               eca_model_json_names[one->channel], eca_kind_name(one->kind));
        if (one->partner >= 0) printf("\"with\": %s, ", eca_model_json_names[one->partner]);
        printf("\"before\": %.7g, \"after\": %.7g}", (double)one->before, (double)one->after);
    }
    printf("]}\n");
    fflush(stdout);
}

/* Each limit and each stuck channel is an event. What the detector found is one more. */
static void print_report(const eca_report *report, unsigned long index) {
    const eca_finding *next = report->findings, *end = next + report->count;
    while (next < end && (next->kind == ECA_LIMIT || next->kind == ECA_STUCK))
        print_event(next++, 1, index);
    if (next < end) print_event(next, (int)(end - next), index);
}

static void take(eca_model_state *state, const double *numbers, int has_time, unsigned long index) {
    float values[ECA_MODEL_CHANNELS];
    eca_time time = ECA_NO_TIME;
    eca_report report;
    if (has_time && numbers[0] >= 0 && numbers[0] <= LATEST_TIME_S)
        time = (eca_time)(numbers[0] * 1000 + 0.5);
    for (int at = 0; at < ECA_MODEL_CHANNELS; at++)
        values[at] = fabs(numbers[has_time + at]) < 1e38 ? (float)numbers[has_time + at] : NAN;
    if (eca_model_update(state, values, time, &report)) print_report(&report, index);
}

/* Says whether the line was cut short, and if so drops the rest of it. */
static int is_too_long(const char *line, FILE *input) {
    int next, dropped = 0;
    if (strlen(line) < LONGEST_LINE - 1 || strchr(line, '\n')) return 0;
    while ((next = fgetc(input)) != EOF && next != '\n') dropped = 1;
    return dropped;
}

int main(int argc, char **argv) {
    static eca_model_state state;
    static char line[LONGEST_LINE];
    unsigned long lines = 0, readings = 0, skipped = 0;
    FILE *input = argc > 1 ? fopen(argv[1], "r") : stdin;
    if (!input) {
        perror(argv[1]);
        return 2;
    }
    eca_model_start(&state);
    while (fgets(line, LONGEST_LINE, input)) {
        double numbers[ECA_MODEL_CHANNELS + 1];
        /* Windows may begin a file with a byte order mark. */
        char *text = line + (!lines++ && !strncmp(line, "\xEF\xBB\xBF", 3) ? 3 : 0);
        int count;
        if (!text[strspn(text, " \r\n")]) continue;
        count = is_too_long(line, input) ? -1 : parse(text, numbers);
        if (count >= ECA_MODEL_CHANNELS)
            take(&state, numbers, count > ECA_MODEL_CHANNELS, readings++);
        else if (skipped++ < MOST_COMPLAINTS)
            fprintf(stderr, "replay: skipped line %lu: it must have %d numbers, or a time and %d\n",
                    lines, ECA_MODEL_CHANNELS, ECA_MODEL_CHANNELS);
    }
    if (ferror(input)) {
        perror("replay");
        return 1;
    }
    if (skipped) fprintf(stderr, "replay: %lu readings, %lu lines skipped\n", readings, skipped);
    return skipped && !readings ? 2 : 0;
}

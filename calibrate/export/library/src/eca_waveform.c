#include "eca_waveform.h"

#define PI 3.14159265f
#define DB_PER_LOG 4.34294482f
#define HANN_POWER 0.375f
#define BINS_IN_BAND (ECA_SEGMENT / 2 / ECA_BANDS)

/* A float holds a large offset too coarsely, so `rest` is what `mean` leaves of it. */
typedef struct {
    const float *samples;
    long count;
    float low, high, mean, rest, scale;
} window;

/* Kahan's, as a plain sum of floats would lose the last samples of a long window. */
typedef struct {
    float total, lost;
} sum;

static void add(sum *to, float value) {
    float corrected = value - to->lost, total = to->total + corrected;
    to->lost = (total - to->total) - corrected;
    to->total = total;
}

static float decibels(float power) { return DB_PER_LOG * logf(power); }

/* About the mean, and within 1 of it, so that a fourth power neither overflows nor vanishes. */
static float centred(const window *one, long at) {
    return ((one->samples[at] - one->mean) - one->rest) * one->scale;
}

static int is_clipped_at(const window *one, float end) {
    long at_end = 0, beside = 0;
    float nearest = one->high - one->low;
    for (long at = 0; at < one->count; at++) {
        if (one->samples[at] == end)
            at_end++;
        else
            nearest = eca_min(nearest, fabsf(one->samples[at] - end));
    }
    if (at_end <= ECA_BY_CHANCE || at_end * ECA_CLIPPED_ONE_IN < one->count) return 0;
    nearest += ECA_SAME_WITHIN * (one->high - one->low);
    for (long at = 0; at < one->count; at++)
        beside += one->samples[at] != end && fabsf(one->samples[at] - end) <= nearest;
    return at_end > ECA_PILE_UP * beside + ECA_BY_CHANCE;
}

/* It also finds the window's ends. */
static eca_samples_fault fault_of(window *one) {
    long run = 0, longest = 0;
    one->low = one->high = one->samples[0];
    for (long at = 0; at < one->count; at++) {
        float sample = one->samples[at];
        if (!(fabsf(sample) <= ECA_LARGEST_SAMPLE)) return ECA_SAMPLES_NOT_NUMBERS;
        one->low = eca_min(one->low, sample);
        one->high = eca_max(one->high, sample);
        run = at && sample == one->samples[at - 1] ? run + 1 : 1;
        if (run > longest) longest = run;
    }
    if (one->high - one->low < 1.0f / ECA_LARGEST_SAMPLE) return ECA_SAMPLES_CONSTANT;
    if (is_clipped_at(one, one->high) || is_clipped_at(one, one->low)) return ECA_SAMPLES_CLIPPED;
    if (longest >= ECA_SHORTEST_HOLD && longest * ECA_HELD_ONE_IN >= one->count)
        return ECA_SAMPLES_CONSTANT;
    return ECA_SAMPLES_OK;
}

static void centre(window *one) {
    sum above_low = {0, 0};
    float offset;
    for (long at = 0; at < one->count; at++) add(&above_low, one->samples[at] - one->low);
    offset = above_low.total / (float)one->count;
    one->mean = one->low + offset;
    one->rest = offset - (one->mean - one->low);
    one->scale = 1.0f / (one->high - one->low);
}

/* In place, by decimation in frequency. Bin k ends up at `reversed(k)`. */
static void fft(ECA_CONST float *cosines, float *real, float *imaginary) {
    for (int half = ECA_SEGMENT / 2, step = 1; half; half /= 2, step *= 2) {
        for (int first = 0; first < half; first++) {
            float cosine = cosines[first * step];
            float sine = cosines[(first * step + 3 * ECA_SEGMENT / 4) % ECA_SEGMENT];
            for (int a = first, b = first + half; a < ECA_SEGMENT; a += 2 * half, b += 2 * half) {
                float x = real[a] - real[b], y = imaginary[a] - imaginary[b];
                real[a] += real[b];
                imaginary[a] += imaginary[b];
                real[b] = x * cosine + y * sine;
                imaginary[b] = y * cosine - x * sine;
            }
        }
    }
}

static int reversed(int bin) {
    int place = 0;
    for (int bit = 1; bit < ECA_SEGMENT; bit *= 2) place = 2 * place + ((bin & bit) != 0);
    return place;
}

/* By Welch's method. One FFT takes two segments, as its real and its imaginary part: their powers
 * in a bin add up to the mean of that bin's and its mirror's. */
static void band_powers(ECA_CONST float *cosines, const window *one, float *real, float *powers) {
    const long hop = ECA_SEGMENT / 2, segments = one->count / hop - 1;
    float *imaginary = real + ECA_SEGMENT;
    memset(powers, 0, ECA_BANDS * sizeof *powers);
    for (long segment = 0; segment < segments; segment += 2) {
        for (int at = 0; at < ECA_SEGMENT; at++) {
            float hann = 0.5f - 0.5f * cosines[at];
            real[at] = hann * centred(one, segment * hop + at);
            imaginary[at] =
                segment + 1 < segments ? hann * centred(one, (segment + 1) * hop + at) : 0.0f;
        }
        fft(cosines, real, imaginary);
        for (int bin = 1; bin <= ECA_SEGMENT / 2; bin++) {
            int a = reversed(bin), b = reversed(ECA_SEGMENT - bin);
            powers[(bin - 1) / BINS_IN_BAND] += real[a] * real[a] + imaginary[a] * imaginary[a] +
                                                real[b] * real[b] + imaginary[b] * imaginary[b];
        }
    }
    for (int band = 0; band < ECA_BANDS; band++)
        powers[band] /= (float)segments * ECA_SEGMENT * ECA_SEGMENT * HANN_POWER;
}

/* From 0 to a right angle. The library's sinf would add kilobytes of flash. */
static float sine_of(float angle) {
    float series = 1.0f;
    for (int order = 13; order > 1; order -= 2)
        series = 1.0f - angle * angle / (float)(order * (order - 1)) * series;
    return angle * series;
}

typedef struct {
    float real, imaginary;
} phasor;

/* By Goertzel's recurrence in Reinsch's form, which stays accurate at low frequencies. */
static phasor fourier_bin(const window *one, long bin) {
    float half_angle = PI * (float)bin / (float)one->count, sine = sine_of(half_angle);
    float pull = -4.0f * sine * sine, level = 0, slope = 0;
    phasor found;
    for (long at = 0; bin && at < one->count; at++) {
        slope += pull * level + (one->samples[at] - one->mean);
        level += slope;
    }
    found.real = one->scale * (slope + pull / 2.0f * level);
    found.imaginary = one->scale * level * 2.0f * sine * sine_of(PI / 2.0f - half_angle);
    return found;
}

/* The RMS of the integral of the scaled samples. Three bins give one of a Hann window. */
static float integrated_rms(const window *one, float rate_hz) {
    float seconds = (float)one->count / rate_hz, total = 0;
    long first = (long)(ECA_VELOCITY_FROM_HZ * seconds + 0.5f);
    long last = (long)(ECA_VELOCITY_TO_HZ * seconds + 0.5f);
    phasor below, own;
    if (first < 1) first = 1;
    if (last > one->count / 2 - 1) last = one->count / 2 - 1;
    if (last < first) return 0;
    below = fourier_bin(one, first - 1);
    own = fourier_bin(one, first);
    for (long bin = first; bin <= last; bin++) {
        phasor above = fourier_bin(one, bin + 1);
        float x = own.real / 2.0f - (below.real + above.real) / 4.0f;
        float y = own.imaginary / 2.0f - (below.imaginary + above.imaginary) / 4.0f;
        total += (x * x + y * y) / ((float)bin * (float)bin);
        below = own;
        own = above;
    }
    return sqrtf(2.0f * total / HANN_POWER) / (2.0f * PI * rate_hz);
}

static void measure(ECA_CONST eca_waveform_model *model, window *one, float *scratch,
                    float *features) {
    sum squares = {0, 0}, fourth_powers = {0, 0};
    float power, gain_db, *bands = features + 2;
    centre(one);
    for (long at = 0; at < one->count; at++) {
        float square = centred(one, at) * centred(one, at);
        add(&squares, square);
        add(&fourth_powers, square * square);
    }
    power = squares.total / (float)one->count;
    gain_db = -2.0f * decibels(one->scale);
    features[0] = decibels(power) + gain_db;
    features[1] = decibels(fourth_powers.total / (float)one->count / (power * power));
    band_powers(model->cosines, one, scratch, bands);
    for (int band = 0; band < ECA_BANDS; band++)
        bands[band] = decibels(bands[band] + ECA_BAND_FLOOR * power) + gain_db;
    if (model->mm_s2_per_count > 0)
        bands[ECA_BANDS] =
            model->mm_s2_per_count * integrated_rms(one, model->rate_hz) / one->scale;
}

eca_samples_fault eca_waveform_features(ECA_CONST eca_waveform_model *model, float *scratch,
                                        int axis, const float *samples, long count, float *values) {
    window one = {samples, count, 0, 0, 0, 0, 0};
    float features[ECA_FEATURES];
    eca_samples_fault fault;
    if (axis < 0 || axis >= model->axis_count) return ECA_SAMPLES_NO_SUCH_AXIS;
    for (int at = 0; at < ECA_FEATURES; at++) features[at] = NAN;
    fault = count < model->fewest_samples ? ECA_SAMPLES_TOO_FEW : fault_of(&one);
    if (fault == ECA_SAMPLES_OK) measure(model, &one, scratch, features);
    for (int at = 0; at < ECA_FEATURES; at++) {
        long channel = model->channels[axis * ECA_FEATURES + at];
        if (channel >= 0) values[channel] = features[at];
    }
    return fault;
}

/* The features of one window of one axis: RMS, kurtosis, the power in equal bands, and velocity. */
#ifndef ECA_WAVEFORM_H
#define ECA_WAVEFORM_H

#include "eca.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Why a window has no features. They would describe the sensor's fault, and not the machine. */
typedef enum {
    ECA_SAMPLES_OK,
    ECA_SAMPLES_TOO_FEW,
    ECA_SAMPLES_NOT_NUMBERS,
    ECA_SAMPLES_CONSTANT, /* Throughout, or for a part of the window. */
    ECA_SAMPLES_CLIPPED,
    ECA_SAMPLES_NO_SUCH_AXIS
} eca_samples_fault;

/* The rest is for the runtime's own files. */

#define ECA_FEATURES (ECA_BANDS + 3)

typedef struct {
    long axis_count, fewest_samples;
    float rate_hz;
    float mm_s2_per_count;    /* 0 if no velocity is wanted. */
    ECA_CONST float *cosines; /* One period in ECA_SEGMENT steps. */
    ECA_CONST long *channels; /* For each axis and feature, its channel or -1. */
} eca_waveform_model;

/* `scratch` has room for 2 * ECA_SEGMENT floats. */
eca_samples_fault eca_waveform_features(ECA_CONST eca_waveform_model *model, float *scratch,
                                        int axis, const float *samples, long count, float *values);

#ifdef __cplusplus
}
#endif
#endif

"""The parts of ETSI ES 201 108 and ES 202 050 that are not a filterbank."""

import numpy as np

from asrkit.kernels import cpu
from asrkit.kernels.filterbank import fourier_tables

from libc.stdint cimport int32_t, uint8_t

cdef extern from "etsi.h" nogil:
    enum: SHIFT, FRAME, HALF, LEAD, BINS, REACH, BAND_SUM, LOW_BANDS, MEAN_GAIN, PROJECTIONS

    ctypedef struct Wiener:
        const float* window
        const int32_t* reversed
        const float* twiddles
        const float* projection

    ctypedef struct Evidence:
        float clean, band_sum, low_bands, gain_variance, energy_run

    void wiener_stage(int path, const Wiener* plan, bint second, const float* signal, Py_ssize_t blocks,
                      Evidence* evidence, float* out)
    void notch(int path, const float* signal, Py_ssize_t count, double pole, float* out)
    void weight_frames(int path, const float* signal, Py_ssize_t frames, float* out)


cdef class NoiseReduction:
    """The two-stage Wiener filter: window (200), warping (25, 65) from gains to bands, and taps (9, 25) from those."""

    cdef Wiener plan
    cdef object tables
    cdef int path

    def __init__(self, window, warping, taps):
        if len(window) != FRAME or warping.shape[1] != BINS or taps.shape != (REACH + 1, len(warping)):
            raise ValueError("the tables do not have the standard's sizes")
        linear = np.zeros((BINS + 1, PROJECTIONS), np.float32)
        linear[:BINS, : REACH + 1], linear[BINS, : REACH + 1] = (taps @ warping).T, taps.sum(axis=1)
        linear[:BINS, BAND_SUM], linear[:BINS, LOW_BANDS] = warping.sum(axis=0), warping[1:4].mean(axis=0)
        linear[: BINS - 1, MEAN_GAIN] = 1.0 / (BINS - 1)
        cdef const float[::1] window_table = np.array(window, np.float32)
        cdef const float[:, ::1] projection = linear, twiddles
        cdef const int32_t[::1] order
        order, twiddles = fourier_tables(HALF)
        self.tables = (window_table, order, twiddles, projection)
        self.plan = Wiener(&window_table[0], &order[0], &twiddles[0, 0], &projection[0, 0])
        self.path = cpu.chosen()

    def __call__(self, const float[::1] signal not None, bint denoise=True):
        """For B whole blocks of 80 samples: B - 4 blocks of denoised signal, and the VAD's flags (B - 2, 4).

        The flags are those of the whole band, the low bands, the gains' variance and the energy. Without `denoise`
        only they are computed, and the signal is empty.
        """
        cdef Py_ssize_t blocks = max(signal.shape[0] // SHIFT - 2, 0), kept = max(blocks - 2, 0) if denoise else 0
        padded, denoised = np.zeros(LEAD + signal.shape[0], np.float32), np.empty(kept * SHIFT, np.float32)
        padded[LEAD:] = signal
        result = np.empty((blocks, 4), np.uint8)
        cdef float[::1] noisy = padded, out = denoised, halfway = np.zeros(LEAD + denoise * blocks * SHIFT, np.float32)
        cdef float[::1] memory = np.empty(blocks * sizeof(Evidence) // sizeof(float), np.float32)
        cdef uint8_t[:, ::1] flags = result
        cdef Evidence* evidence = <Evidence*>&memory[0]
        with nogil:
            wiener_stage(self.path, &self.plan, False, &noisy[LEAD], blocks, evidence,
                         &halfway[LEAD] if denoise else NULL)
            wiener_stage(self.path, &self.plan, True, &halfway[LEAD], kept, evidence, &out[0])
            raise_flags(evidence, blocks, &flags[0, 0])
        return denoised, result.view(bool)


cdef inline bint exceeds(double value, double* level, double low, double drop, double threshold) noexcept nogil:
    """Let a measure's noise level follow its value, and say whether the value stands out from it."""
    if low * level[0] < value < 1.5 * level[0]:
        level[0] = 0.8 * level[0] + 0.2 * value
    if value <= drop * level[0]:
        level[0] = 0.97 * level[0] + 0.03 * value
    return value > threshold * level[0]


cdef void raise_flags(const Evidence* evidence, Py_ssize_t blocks, uint8_t* flags) noexcept nogil:
    cdef double whole_level = 0, low_level = 0, variance_level = 0, average = 0, last_low = 0, whole, low, variance
    cdef bint onset = False
    cdef Py_ssize_t t
    for t in range(blocks):
        whole, variance = evidence[t].band_sum * evidence[t].band_sum - 3, evidence[t].gain_variance
        low, last_low = 0.75 * evidence[t].low_bands + 0.25 * last_low, evidence[t].low_bands
        if t < 14:  # the lead-in is taken for noise, unless the whole band leaps
            average = 1.1 * (average * t + whole) / (t + 1)
            onset = onset or whole / average > 2.5
            if not onset:
                whole_level = max(whole_level, whole) if t else whole
            low_level, variance_level = max(low_level, low), max(variance_level, variance)
        flags[4 * t] = exceeds(whole, &whole_level, 0.75, 0.5, 1.65)
        flags[4 * t + 1] = exceeds(low, &low_level, 0.75, 0.5, 3.25)
        flags[4 * t + 2] = exceeds(variance, &variance_level, 0.85, 0.25, 1.65)
        flags[4 * t + 3] = evidence[t].energy_run > 4


def speech_decisions(flags):
    """(frames) bool, from each frame's flags (frames, 4): runs in a window of 7 frames start the hangover timers."""
    cdef const uint8_t[:, ::1] raised = flags.view(np.uint8)
    cdef Py_ssize_t frames = raised.shape[0], t, at
    result = np.empty(frames, np.uint8)
    cdef uint8_t[::1] speech = result
    cdef int long_timer = 0, short_timer = 0, hangover = 23, run, longest, k
    with nogil:
        for t in range(frames):
            run = longest = 0
            for k in range(7):
                at = t + k if t + k < frames else t + k - 7  # at the end the window wraps round
                run = run + 1 if at >= 0 and raised[at, 0] | raised[at, 1] | raised[at, 2] | raised[at, 3] else 0
                longest = max(longest, run)
            if longest >= 4:
                long_timer = hangover
                if t <= 24:  # speech this early may have spoilt the noise levels
                    hangover = 50
            if longest >= 3:
                short_timer = 5
            else:
                long_timer, short_timer = max(long_timer - 1, 0), max(short_timer - 1, 0)
            speech[t] = long_timer > 0 or short_timer > 0
    return result.view(bool)


def without_offset(const float[::1] signal not None, double pole):
    """(1 + samples): a zero, which stands before the first frame, and then the signal through a notch at 0 Hz."""
    result = np.empty(1 + signal.shape[0], np.float32)
    cdef float[::1] out = result
    cdef int path = cpu.chosen()
    with nogil:
        out[0] = 0
        notch(path, &signal[0], signal.shape[0], pole, &out[1])
    return result


def weighted_frames(const float[::1] signal not None):
    """(frames, 201): each frame after waveform processing, behind the sample before it, as the signal is too."""
    cdef Py_ssize_t frames = max(signal.shape[0] - 1 - FRAME + SHIFT, 0) // SHIFT
    result = np.empty((frames, 1 + FRAME), np.float32)
    cdef float[:, ::1] out = result
    cdef int path = cpu.chosen()
    with nogil:
        weight_frames(path, &signal[0], frames, &out[0, 0])
    return result


def equalize(float[:, ::1] frames not None, const double[::1] target not None):
    """Blind equalisation, in place, of the first columns towards `target`. The last column is the log energy."""
    if target.shape[0] >= frames.shape[1]:
        raise ValueError("the target does not fit the frames")
    cdef double[::1] bias = np.zeros(target.shape[0])
    cdef double step, value
    cdef Py_ssize_t t, d
    with nogil:
        for t in range(frames.shape[0]):
            step = 9.0 / 1024 * min(max(frames[t, frames.shape[1] - 1] - 211.0 / 64, 0.0), 1.0)
            for d in range(target.shape[0]):
                frames[t, d] = value = frames[t, d] - bias[d]
                bias[d] += step * (value - target[d])


def with_derivatives(const float[:, ::1] statics not None, const float[:, ::1] filters not None):
    """The statics, followed by what each of the centred filters (derivatives, taps) makes of them.

    The first and last frames stand in for those beyond the ends.
    """
    cdef Py_ssize_t frames = statics.shape[0], width = statics.shape[1], t, block, k, d
    result = np.zeros((frames, width * (filters.shape[0] + 1)), np.float32)
    result[:, :width] = statics
    cdef float[:, ::1] out = result
    cdef const float* source
    cdef float* derivative
    cdef float weight
    with nogil:
        for block in range(filters.shape[0]):
            for k in range(filters.shape[1]):
                weight = filters[block, k]
                for t in range(frames):
                    source = &statics[min(max(t + k - filters.shape[1] // 2, 0), frames - 1), 0]
                    derivative = &out[t, (block + 1) * width]
                    for d in range(width):
                        derivative[d] += weight * source[d]
    return result

"""Short-time filterbank analysis, and regression coefficients."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

cdef extern from "filterbank.h" nogil:
    ctypedef struct Analysis:
        int length, shift, half, filters, outputs
        bint remove_dc, raw_energy, power, continuous
        float preemphasis, floor, energy_floor
        const float* window
        const int32_t* reversed
        const float* twiddles
        const int32_t* bands
        const float* weights
        const float* transform

    void* aligned(void* memory)
    void analyse(int path, const Analysis* plan, const float* signal, Py_ssize_t frames, void* scratch, float* out)


def fourier_tables(half):
    """For a real FFT of 2 * half points: the bit-reversed indices (half), and the twiddle factors (half, 2)."""
    bits = np.arange(half.bit_length() - 1)
    order = ((np.arange(half)[:, None] >> bits & 1) << bits[::-1]).sum(1)
    angle = np.pi * np.arange(half) / half
    return order.astype(np.int32), np.stack([np.cos(angle), -np.sin(angle)], axis=1).astype(np.float32)


cdef class Filterbank:
    """Pre-emphasis, window (length), FFT, weights (filters, bins), floored log, then transform (outputs, filters).

    Pre-emphasis takes a frame's first sample for the one before it, as HTK does. If it is `continuous` it takes the
    true one, and a signal starts with the sample before its first frame.
    """

    cdef Analysis plan
    cdef object tables
    cdef int path

    def __init__(self, window, int shift, weights, transform, *, float preemphasis, float floor, bint power,
                 bint remove_dc, bint raw_energy, float energy_floor=1, bint continuous=False):
        cdef int half = weights.shape[1] - 1
        if half < 4 or half & (half - 1) or not 1 <= len(window) <= 2 * half or shift < 1:
            raise ValueError("the frame does not fit an FFT whose size is a power of two")
        if transform.shape[1] != len(weights) or not transform.size or not (floor > 0 and energy_floor > 0):
            raise ValueError("the transform does not fit the filters, or a floor is not positive")
        used = weights != 0
        cdef const float[::1] window_table = np.array(window, np.float32)
        cdef const int32_t[::1] order
        cdef const float[:, ::1] twiddles
        order, twiddles = fourier_tables(half)
        cdef const int32_t[:, ::1] bands = np.stack(
            [used.argmax(axis=1), half + 1 - used[:, ::-1].argmax(axis=1)], axis=1).astype(np.int32)
        cdef const float[:, ::1] weight_table = np.array(weights, np.float32, order="C")
        cdef const float[:, ::1] transform_table = np.array(transform, np.float32, order="C")
        self.tables = (window_table, order, twiddles, bands, weight_table, transform_table)
        self.plan = Analysis(
            len(window), shift, half, len(weights), len(transform), remove_dc, raw_energy, power, continuous,
            preemphasis, floor, energy_floor,
            &window_table[0], &order[0], &twiddles[0, 0], &bands[0, 0], &weight_table[0, 0], &transform_table[0, 0])
        self.path = cpu.chosen()

    def __call__(self, const float[::1] signal not None):
        """(frames, outputs + 1): the transformed bands, then the log energy. A partial last frame is left out."""
        cdef Py_ssize_t spare = signal.shape[0] - self.plan.continuous - self.plan.length
        cdef Py_ssize_t frames = spare // self.plan.shift + 1 if spare >= 0 else 0
        result = np.empty((frames, self.plan.outputs + 1), np.float32)
        cdef float[:, ::1] out = result
        cdef float[::1] scratch = np.empty((4 * self.plan.half + self.plan.filters + 2) * 16, np.float32)
        with nogil:
            analyse(self.path, &self.plan, &signal[0], frames, aligned(&scratch[0]), &out[0, 0])
        return result


def with_deltas(const float[:, :] statics not None, windows):
    """The statics, followed for each half-window by the regression slope of the block before it.

    The first and last frames stand in for those beyond the ends.
    """
    cdef Py_ssize_t frames = statics.shape[0], t
    cdef int width = statics.shape[1], block, window, k, d
    result = np.zeros((frames, width * (len(windows) + 1)), np.float32)
    result[:, :width] = statics
    cdef float[:, ::1] out = result
    cdef const float* ahead
    cdef const float* behind
    cdef float* slope
    cdef float weight
    for block, window in enumerate(windows):
        with nogil:
            for k in range(1, window + 1):
                weight = 3.0 * k / (<double>window * (window + 1) * (2 * window + 1))
                for t in range(frames):
                    ahead, behind = &out[min(t + k, frames - 1), block * width], &out[max(t - k, 0), block * width]
                    slope = &out[t, (block + 1) * width]
                    for d in range(width):
                        slope[d] += weight * (ahead[d] - behind[d])
    return result

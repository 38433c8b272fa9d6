"""A codebook of Gaussians with full or diagonal covariances: each frame's likeliest few, and their moments."""

import numpy as np

from asrkit.kernels import cpu

from libc.stdint cimport int32_t

from asrkit.kernels.scorer cimport BLOCK

cdef extern from * nogil:
    """
    #define KERNEL "codebook_kernel.h"
    #include "simd/each_path.h"
    #define shortlist(path, ...) DISPATCH(path, shortlist)(__VA_ARGS__)
    #define add_outer_products(path, ...) DISPATCH(path, add_outer_products)(__VA_ARGS__)
    """
    enum: SPAN
    enum: ROWS
    void* aligned(void* memory)
    void shortlist(int path, int full, const float* shape, int size, int dimension, const float* constant,
                   const float* x, int top, float* scratch, int32_t* index, float* share, Py_ssize_t stride,
                   float* level)
    void add_outer_products(int path, const float* frames, int dimension, const int32_t* frame,
                            const float* occupancy, int count, double* rows, int width, double* sums)


cdef class PackedCodebook:
    """means (size, dimension), and covariances (size, dimension, dimension) or variances (size, dimension)."""

    cdef int size, dimension, padded
    cdef bint full
    cdef const float[::1] shape, constant
    cdef const double[::1] centre

    def __init__(self, means, covariances):
        self.size, self.dimension = means.shape
        self.full = covariances.ndim == 3
        if not means.size or covariances.shape != means.shape + (self.dimension,) * self.full:
            raise ValueError("the covariances do not fit the means")
        # Frames are taken relative to the centre, so that a large offset does not cancel in float32.
        centre = means.mean(axis=0, dtype=float)
        self.centre, means = centre, means - centre
        if self.full:
            roots = np.linalg.cholesky(covariances)
            variances = np.einsum("gdd->gd", roots) ** 2
            self.padded = (self.dimension + ROWS - 1) // ROWS * ROWS
            whitening = np.tril(np.linalg.inv(roots)) * np.sqrt(0.5)
            rows = np.zeros((self.size, self.padded, 1 + self.padded))
            rows[:, : self.dimension, 0] = np.einsum("grd,gd->gr", whitening, means)
            rows[:, : self.dimension, 1 : 1 + self.dimension] = whitening
            shape = np.hstack([rows[:, end - ROWS : end, : 1 + end].transpose(0, 2, 1).reshape(self.size, -1)
                               for end in range(ROWS, self.padded + 1, ROWS)])
        else:
            variances, self.padded = covariances, self.dimension
            scale = np.sqrt(0.5 / variances)
            shape = np.stack([scale.T, (means * scale).T], axis=2)
        self.shape = np.ascontiguousarray(shape, np.float32).ravel()
        self.constant = (-0.5 * np.log(2 * np.pi * variances).sum(axis=1)).astype(np.float32)

    def likeliest(self, const float[:, ::1] frames not None, int top):
        """(index, share, level): at frame t, Gaussian index[n, t] has the density share[n, t] * exp(level[t]).

        They are the `top` likeliest, best first.
        """
        if frames.shape[1] != self.dimension:
            raise ValueError(f"frames have {frames.shape[1]} values, the codebook {self.dimension}")
        if not 1 <= top <= self.size:
            raise ValueError("the codebook does not have that many Gaussians")
        cdef int count = frames.shape[0], spans = count // SPAN + 1, path = cpu.chosen(), span, first, t, d
        result = np.empty((top, spans * SPAN), np.int32), np.empty((top, spans * SPAN), np.float32)
        levels = np.empty(spans * SPAN, np.float32)
        cdef int32_t[:, ::1] index = result[0]
        cdef float[:, ::1] share = result[1]
        cdef float[::1] level = levels
        cdef float[::1] columns = np.zeros(self.padded * SPAN + BLOCK, np.float32)
        cdef float[::1] scratch = np.empty(self.size * SPAN + (top + 1) * BLOCK, np.float32)
        cdef float* x = <float*>aligned(&columns[0])
        with nogil:
            for span in range(spans):
                first = span * SPAN
                for t in range(min(<int>SPAN, count - first)):
                    for d in range(self.dimension):
                        x[d * SPAN + t] = frames[first + t, d] - self.centre[d]
                shortlist(path, self.full, &self.shape[0], self.size, self.padded, &self.constant[0], x, top,
                          <float*>aligned(&scratch[0]), &index[0, first], &share[0, first], index.shape[1],
                          &level[first])
        return result[0][:, :count], result[1][:, :count], levels[:count]


def outer_products(const float[:, ::1] frames not None, const int32_t[::1] starts, const int32_t[::1] frame,
                   const float[::1] occupancy):
    """(Gaussians, dimension + 1, dimension + 1): the occupancy-weighted sums of the outer products of [x, 1].

    Gaussian g occupies frame[starts[g]:starts[g + 1]]. Only the lower triangles are to be read.
    """
    cdef int size = starts.shape[0] - 1, dimension = frames.shape[1], width = dimension // 8 * 8 + 8, g
    if size < 0 or starts[0] or np.any(np.diff(starts) < 0) or not starts[size] == len(frame) == len(occupancy):
        raise ValueError("the occupancies do not fit the Gaussians")
    if frame.shape[0] and not 0 <= np.min(frame) <= np.max(frame) < frames.shape[0]:
        raise ValueError("an occupancy lies outside the frames")
    result = np.zeros((size, width, width))
    cdef double[:, :, ::1] sums = result
    cdef double[::1] rows = np.zeros(8 * width + 8)
    cdef int path = cpu.chosen()
    with nogil:
        for g in range(size):
            add_outer_products(path, &frames[0, 0], dimension, &frame[starts[g]], &occupancy[starts[g]],
                               starts[g + 1] - starts[g], <double*>aligned(&rows[0]), width, &sums[g, 0, 0])
    return result[:, : dimension + 1, : dimension + 1]

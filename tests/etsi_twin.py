"""The ETSI front ends in plain float64 NumPy, a frame at a time and without the kernels' rearrangements."""

import math

import numpy as np

FLAT = [-6.618909, 0.198269, -0.740308, 0.055132, -0.227086, 0.144280]
FLAT += [-0.112451, -0.146940, -0.327466, 0.134571, 0.027884, -0.114905]
WIENER_POINTS = [0, 1, 2, 3, 4, 5, 7, 8, 10, 12, 14, 16, 18, 20, 23, 26, 29, 32, 36, 39, 44, 48, 53, 58, 64]
HALF_STEPS = np.cos(2 * np.pi * (np.arange(200) + 0.5) / 200)


def notch(signal, pole):
    out, last = [], 0.0
    for step in np.diff(signal, prepend=0.0).tolist():
        out.append(last := step + pole * last)
    return np.array(out)


def triangles(rate, size):
    mels = np.linspace(*(2595 * math.log10(1 + hertz / 700) for hertz in (64, rate / 2)), 25)
    points, weights = (700 * (10 ** (mels / 2595) - 1) * size / rate + 0.5).astype(int), np.zeros((23, size // 2 + 1))
    for band, (below, centre, above) in enumerate(zip(points, points[1:], points[2:], strict=False)):
        for i in range(below, above + 1):
            rising = (i - below + 1) / (centre - below + 1)
            weights[band, i] = rising if i <= centre else 1 - (i - centre) / (above - centre + 1)
    return weights


def cepstra(frames, window, rate, preemphasis, exponent, floor):
    """c1 to c12, c0 and the log energy. Each frame starts with the sample before it."""
    size = 512 if rate == 16000 else 256
    spectra = np.abs(np.fft.rfft((frames[:, 1:] - preemphasis * frames[:, :-1]) * window, size)) ** exponent
    bands = np.log(np.maximum(spectra @ triangles(rate, size).T, math.exp(floor)))
    columns = [bands @ np.cos(np.pi * i * (np.arange(1, 24) - 0.5) / 23) for i in [*range(1, 13), 0]]
    return np.column_stack([*columns, np.log(np.maximum((frames[:, 1:] ** 2).sum(axis=1), math.exp(-50)))])


def framed(signal, length=200, shift=80):
    return np.lib.stride_tricks.sliding_window_view(np.append(0.0, signal), length + 1)[::shift]


def standard(signal, rate, length, shift):
    return cepstra(framed(notch(signal, 0.999), length, shift), np.hamming(length), rate, 0.97, 1, -50)


def advanced_cepstra(frames):
    return cepstra(frames, 0.54 - 0.46 * HALF_STEPS, 8000, 0.9, 2, -10)


def energy_detector(signal):
    """Whether each block is speech, and the length of the loud run that it ends."""
    mean = run = hangover = speech = 0
    for t in range(1, len(signal) // 80 + 1):
        level = 0.5 + 16 * math.log2(1 + (signal[80 * t - 80 : 80 * t] ** 2).sum() / 64)
        if t < 10 or level - mean < 20:
            mean = max(80, mean + (1 / t if t < 10 else 0.03 if level < mean else 0.01) * (level - mean))
        if t >= 5 and level - mean > 15:
            speech, run = True, run + 1
        elif t >= 5:
            hangover = 15 if run > 4 else hangover
            speech, run, hangover = hangover > 0, 0, max(hangover - 1, 0)
        yield speech, run


def wiener(signal, clean_sums=None):
    """A stage's output, and its blocks' clean sums and VAD measures. The second stage takes the first one's sums."""
    warping = np.array([np.interp(np.arange(65), WIENER_POINTS, peak) for peak in np.eye(25)])
    warping /= warping.sum(axis=1, keepdims=True)
    hertz = np.array([0, *(warping @ np.arange(65) * 62.5)[1:-1], 4000])
    widths, lags = (np.append(hertz[1:], 4000) - np.append(0, hertz[:-1])) / 8000, np.arange(-8, 9)
    padded, detector = np.append(np.zeros(20), signal), energy_detector(signal)
    noise, clean, last, low, share = np.full(65, math.exp(-10)), 0, 0, 0, 0.8
    out, sums, measures = [], [], []
    for t in range(1, len(signal) // 80 - 1):
        frame, (speech, run) = padded[80 * t - 80 : 80 * t + 120], next(detector)
        fine = np.abs(np.fft.rfft(frame * (0.5 - 0.5 * HALF_STEPS), 256)) ** 2
        power = np.append((fine[:128:2] + fine[1::2]) / 2, fine[128])
        mean, last, old = (power + last) / 2, power, noise**2
        if clean_sums is not None:
            factor = 0.9 + 0.1 * mean / (mean + old) * (1 + 1 / (1 + 0.1 * mean / old))
            noise = np.sqrt((1 - 1 / t) * old + mean / t if t <= 10 else old * factor)
        elif not speech:
            noise = noise + (np.sqrt(mean) - noise) / min(t, 100)
        noise = np.maximum(noise, math.exp(-10))
        ratio = (0.98 * clean + 0.02 * np.maximum(np.sqrt(mean) - noise, 0)) / noise
        ratio = np.maximum(ratio / (1 + ratio) * np.sqrt(mean) / noise, 0.079432823)
        gains = ratio / (1 + ratio)
        clean, bands = gains * np.sqrt(power), warping @ gains
        sums.append(clean.sum())
        measures.append((bands.sum() ** 2 - 3, bands[1:4].mean(), gains[:64].var(), run))
        if clean_sums is not None:
            quotient = math.prod(clean_sums[t - 1 : t + 2]) / noise.sum() ** 3
            snr = 20 / 3 * math.log10(quotient) if quotient > 1e-5 else -100 / 3
            if t < 10 or snr - low < 10:
                low += (1 / t if t < 10 else 0.05 if snr < low else 0.01) * (snr - low)
            if clean_sums[t + 1] > 100:
                share = min(share + 0.15, 0.8) if snr < low + 3.5 else max(share - 0.3, 0.1)
            bands = 1 - share + share * bands
        taps = np.cos(2 * np.pi * np.outer(lags, hertz) / 8000) @ (bands * widths)
        out.append(np.convolve(frame[12:108], taps * (0.5 - 0.5 * np.cos(2 * np.pi * (lags + 8.5) / 17)), "valid"))
    return np.concatenate(out), sums, np.array(measures)


def vad_flags(measures):
    whole, low, variance, run = measures.T
    low, columns = 0.75 * low + 0.25 * np.append(0, low[:-1]), []
    for values, near, drop, threshold in (whole, 0.75, 0.5, 1.65), (low, 0.75, 0.5, 3.25), (variance, 0.85, 0.25, 1.65):
        level, average, frozen, flags = 0, 0, False, []
        for t, value in enumerate(values, 1):
            if t < 15 and values is whole:
                level, average = value if t == 1 else level, 1.1 * (average * (t - 1) + value) / t
                frozen |= value / average > 2.5
            if t < 15 and not frozen:
                level = max(level, value)
            if near * level < value < 1.5 * level:
                level = 0.8 * level + 0.2 * value
            if value <= drop * level:
                level = 0.97 * level + 0.03 * value
            flags.append(value > threshold * level)
        columns.append(flags)
    return np.column_stack([*columns, run > 4])


def weighted(frame):
    """Waveform processing."""
    if (frame**2).sum() < 100:
        return frame
    edged = np.pad(frame, 1, "edge")
    teager = np.floor(np.abs(frame**2 - edged[:-2] * edged[2:]) / 4 + 0.5)
    contour = np.convolve(np.pad(teager, 4, "edge"), np.ones(9), "valid").tolist()
    peaks, weights = [int(np.argmax(contour))] if any(contour) else [], np.full(201, 0.4)
    while peaks and peaks[-1] + 25 < 200:
        peaks.append(max(range(min(peaks[-1] + 79, 199), peaks[-1] + 24, -1), key=contour.__getitem__))
    while peaks and peaks[0] - 25 > 0:
        peaks.insert(0, max(range(max(peaks[0] - 79, 0), peaks[0] - 24), key=contour.__getitem__))
    periods = np.diff(peaks).tolist()
    for peak, period in zip(peaks, periods + periods[-1:], strict=False):
        weights[max(peak - 4, 0) : peak - 4 + math.ceil(4 * period / 5)] = 0.6
    weights[200] = weights[199]
    return frame * (weights[:-1] + weights[1:])


def equalized(frames):
    out, bias = frames.copy(), np.zeros(12)
    for frame in out:
        frame[:12] -= bias
        bias += 0.0087890625 * np.clip(frame[13] - 211 / 64, 0, 1) * (frame[:12] - FLAT)
    return out

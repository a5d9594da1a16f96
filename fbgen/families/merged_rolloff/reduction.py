"""Reduces an FIR filter to an IIR one whose denominator is a polynomial in `z^-step`.

The iteration is that of Brandenstein and Unbehauen, "Least-squares approximation of FIR by IIR digital filters": the
least error for a denominator is the tail of the filter run backward through the denominator's allpass.
"""

import numpy as np
from scipy.signal import lfilter

from fbgen.arrays import Floats

MOST_RADIUS = 0.85  # of a pole, by tick
MOST_FEEDBACK_GAIN = 6.0  # the l1 norm of 1/denominator, which scales rounding noise and limit cycles
_ITERATIONS = 12
_RIDGES = (1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 100)


def reduced(taps: Floats, length: int, step: int, order: int) -> tuple[Floats, Floats]:
    """A numerator of `length` taps, and a monic denominator whose feedback is mild."""
    for ridge in _RIDGES:
        denominator = np.eye(order + 1)[0]
        for _ in range(_ITERATIONS):
            lagged = _tail(taps, denominator, length, step)
            gram = lagged.T @ lagged
            damped = gram[1:, 1:] + (ridge * gram[0, 0] + 1e-300) * np.eye(order)
            denominator = np.r_[1, -np.linalg.solve(damped, gram[1:, 0])]
            if not _is_mild(denominator, 1.0, np.inf):
                break
        if _is_mild(denominator, MOST_RADIUS, MOST_FEEDBACK_GAIN):
            break
    else:
        denominator = np.eye(order + 1)[0]
    full = _spread(denominator, step)
    error = np.r_[np.zeros(length), _tail(taps, denominator, length, step) @ denominator]
    numerator = np.convolve(taps, full)[:length] - np.convolve(error, full[::-1])[len(full) - 1 :][:length]
    return numerator, full


def _spread(denominator: Floats, step: int) -> Floats:
    """A polynomial by tick, as one by sample."""
    return np.kron(denominator, np.eye(step)[0])[: step * (len(denominator) - 1) + 1]


def _tail(taps: Floats, denominator: Floats, length: int, step: int) -> Floats:
    """Column `d` is the filter run backward through `1/denominator`, `d` ticks late, from sample `length` on."""
    reach = step * (len(denominator) - 1)
    backward = np.r_[lfilter([1.0], _spread(denominator, step), np.pad(taps[::-1], (0, reach)))[::-1], np.zeros(reach)]
    samples = np.arange(length, len(taps) + reach)[:, None]
    return backward[reach + samples - step * np.arange(len(denominator))]


def _is_mild(denominator: Floats, radius: float, gain: float) -> bool:
    if np.abs(np.roots(denominator)).max(initial=0) >= radius:
        return False
    return bool(np.abs(lfilter([1.0], denominator, np.eye(1, 400)[0])).sum() <= gain)

"""Designs the prototype of a cosine bank.

The stopbands' p-norm is minimised under a penalty on the round trip's noise. The penalty stiffens until the spec's
requirement is just met, or until the window is a hair from exact, and the order of the norm grows towards minimax.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from fbgen.arrays import Floats
from fbgen.families.cosine.conditions import conditions, free_taps, made_exact, round_trip
from fbgen.families.cosine.responses import BandCost, spread
from fbgen.families.newton import Descent
from fbgen.spec.cosine import Outline
from fbgen.spec.tables import BankTable

ROOM_DB = 0.5  # left to quantization
ORDERS = (2, 4, 8, 16, 32, 64, 128, 256)
HAIR = 1e-5  # noise over stopband level at which a window is as good as exact

# From a window and its stopband level to the factor by which its noise is too high.
Excess = Callable[[Floats, float], float]


def design_prototype(outline: Outline, table: BankTable, exact: bool) -> Floats:
    """Taps with a gain of about 1 at 0 Hz."""
    return optimised(outline, table, exact) / (np.sqrt(2) * outline.bands)


def optimised(outline: Outline, table: BankTable, exact: bool, width=1.0, first=1e-2) -> Floats:
    places = free_taps(outline, exact)
    taps = spread(places)
    cost = BandCost(outline, places, 12)
    descent = Descent((taps.T @ smooth_window(outline, width)) / taps.sum(axis=0), conditions(outline).over(places))
    stiffness = 0.3 / first**2

    def excess() -> float:
        level = cost.peak(descent.unknowns)
        if exact:
            return descent.error / (HAIR * level)
        return _excess(round_trip(outline, taps @ descent.unknowns), level, table)

    for order in (*ORDERS, ORDERS[-1]):
        cost.sharpen(order)
        for _ in range(14):
            descent.run(cost, stiffness, 30, 2e-3 / np.sqrt(order))
            ratio = excess()
            print(
                order,
                descent.steps,
                "%.3g %.2f %.2f %.3g"
                % (
                    stiffness,
                    -20 * np.log10(cost.peak(descent.unknowns)),
                    -20 * np.log10(descent.error),
                    descent._damping,
                ),
                ratio,
            ) if DEBUG else 0
            stiffness *= np.clip(ratio, 0.2, 5) ** (2 if ratio > 3 else 1.5)
            if abs(np.log(ratio)) < (0.01 if order == ORDERS[-1] and not exact else 0.7):
                break
    window = taps @ descent.unknowns
    return made_exact(outline, window) if exact else window


DEBUG = False


def _excess(figures: dict[str, float], level: float, table: BankTable) -> float:
    noise = table.min_reconstruction_snr_db and 10 ** (-table.min_reconstruction_snr_db / 20)
    limits = {"noise": noise, "error": table.max_error, "ripple": table.max_ripple, "alias": table.max_alias}
    room = 10 ** (ROOM_DB / 20)
    if ratios := [figures[name] / limit for name, limit in limits.items() if limit]:
        return max(ratios) * room
    return figures["noise"] / level


def smooth_window(outline: Outline, width: float = 1.0) -> Floats:
    """The taps of a power-complementary edge at the outline's delay, cut to its length."""
    size = fft.next_fast_len(8 * outline.taps + 64 * outline.bands, real=True)
    frequencies = 2 * fft.rfftfreq(size)
    half = 0.5 / outline.bands
    edge = special.erfc(1.6 * (frequencies - half) / (width * min(outline.transition, half))) / 2
    spectrum = np.sin(np.pi / 2 * edge) * np.exp(-0.5j * np.pi * outline.delay * frequencies)
    return np.sqrt(2) * outline.bands * fft.irfft(spectrum, size)[: outline.taps]

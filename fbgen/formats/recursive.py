"""Recursive filters in tables: how to tell them from taps, and how to make sections of `b` and `a`.

A section here is SciPy's row `b0 b1 b2 1 a1 a2`, whose feedback is subtracted.
"""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np

from fbgen.arrays import Floats
from fbgen.formats.labels import label_sections
from fbgen.formats.storage import symmetry
from fbgen.formats.table import NumberTable

MAX_ORDER = 128
_NAMES = {"b": "b|num|numerator", "a": "a|den|denom|denominator", "sos": "sos|sos ?matrix"}
# Of a pole from the unit circle. Nearer than this, round-off decides which side it is on.
_MARGIN = 1e-9
_SMALL_WORD = 64  # whole numbers up to this are plain values, and larger ones are fixed-point words


def name_of(role: str, names: Iterable[str]) -> str | None:
    """The one name that has this role, alone or as a part such as `NUM` in `NUM_low`."""
    pattern = rf"(?i)(^|[._])({_NAMES[role]})($|_| \()"
    found = [name for name in names if re.search(pattern, name)]
    return found[0] if len(found) == 1 else None


def pole_radius(denominator: Floats) -> float:
    """The largest pole of `1 / A(z)`; infinite for what can be no denominator."""
    denominator = np.trim_zeros(denominator, "b")
    largest = np.abs(denominator).max(initial=0)
    if not 0 < len(denominator) <= MAX_ORDER + 1 or not abs(denominator[0]) > 1e-30 * largest:
        return np.inf
    return float(np.abs(np.roots(denominator)).max(initial=0))


def is_stable(denominators: Iterable[Floats]) -> bool:
    return all(pole_radius(denominator) < 1 - _MARGIN for denominator in denominators)


def transfer_function(table: NumberTable) -> tuple[Floats, Floats, bool] | None:
    """`b` and `a`, and whether the table names them so. Unnamed ones are two vectors, and `a` starts with 1."""
    cells, names = table.filled, [*table.column_names, *table.row_names]
    if (b := name_of("b", names)) and (a := name_of("a", names)):
        vectors = dict(zip(table.column_names, table.cells.T, strict=False))
        vectors |= zip(table.row_names, cells, strict=False)
        return _pair(vectors[b], vectors[a], is_named=True)
    if cells.shape == (2, 6) and has_a0(cells.ravel()):  # two sections
        return None
    for pair in (cells, cells.T):
        if len(pair) == 2 <= pair.shape[1] and pair[1, 0] == 1 and np.any(np.diff(pair[0]) != 1):
            return _pair(pair[0], pair[1], is_named=False)
    return None


def _pair(b: Floats, a: Floats, is_named: bool) -> tuple[Floats, Floats, bool] | None:
    """Either may end early. One with a gap is left to the reader of filters, which names the cell."""
    b, a = (cells[: max(np.count_nonzero(~np.isnan(cells)), 1)] for cells in (b, a))
    return None if np.isnan(b).any() or np.isnan(a).any() else (b, a, is_named)


def is_labelled(table: NumberTable) -> bool:
    """Whether the table has labels such as `b0` and `a1`, in its heading, beside its rows or in a remark."""
    return bool(table.label_rows) or label_sections([*table.column_names, *table.row_names])


def is_certain(table: NumberTable) -> bool:
    """Whether a table shows in which form it holds its recursive filter: by names, or by each section's a0."""
    pair = transfer_function(table)
    return is_labelled(table) or (pair[2] if pair else has_a0(table.numbers))


def recognised(table: NumberTable) -> Literal["sos", "b"] | None:
    """The spec key that would import this table as a recursive filter, if it looks like one."""
    numbers = table.numbers
    if table.is_recording or not np.isfinite(numbers).all():
        return None
    if is_labelled(table):
        return "sos"
    if pair := transfer_function(table):
        _, a, is_named = pair
        if a[1:].any() and (is_stable([a]) or (is_named and a[0] == 1 and np.any(a % 1))):
            return "b"
    if not 0 < len(numbers) <= 3 * MAX_ORDER or not numbers[0] or symmetry(numbers) != "asymmetric":
        return None
    poles = numbers.reshape(-1, 6)[:, 3:] if has_a0(numbers) else np.ones((1, 1))
    is_scipy = poles[:, 1:].any() and is_stable(poles)
    return "sos" if is_scipy or _looks_like_cmsis(numbers) else None


def _looks_like_cmsis(numbers: Floats) -> bool:
    """The classical filters have all their zeros on the unit circle, and peaks a b1 as large as their a1."""
    if has_q15_gaps(numbers):
        numbers = np.delete(numbers, np.s_[1::6])
    if len(numbers) % 5 or not (np.any(numbers % 1) or are_words(numbers)):
        return False
    b0, b1, b2, a1, a2 = np.abs(numbers.reshape(-1, 5).T)
    on_circle = np.isclose(b0, np.where(a2 == 0, np.maximum(b1, b2), b2), rtol=1e-3, atol=0)
    is_peak = (b1 == a1) & (a1 > 0) & (b0 > a2)
    return bool(b0.all() and (a1 + a2).any() and (on_circle.all() or is_peak.mean() >= 0.5))


def are_words(numbers: Floats) -> bool:
    return bool(not np.any(numbers % 1) and np.abs(numbers).max() > _SMALL_WORD)


def has_a0(numbers: Floats) -> bool:
    """Whether each run of six has the same `a0`: 1, or the power of two that stands for it."""
    if len(numbers) % 6:
        return False
    a0 = numbers[3::6]
    is_word = a0[0] > _SMALL_WORD and np.frexp(a0[0])[0] == 0.5
    return bool((a0[0] == 1 or is_word) and np.all(a0 == a0[0]))


def has_q15_gaps(numbers: Floats) -> bool:
    """CMSIS-DSP's Q15 sections are `b0 0 b1 b2 a1 a2`."""
    return are_words(numbers) and len(numbers) % 6 == 0 and not numbers[1::6].any()


def factored(b: Floats, a: Floats) -> Floats:
    """`B(z) / A(z)` as sections, by its zeros and poles."""
    from scipy import signal  # specs without recursive filters are read without SciPy

    b, a = np.trim_zeros(b, "b"), np.trim_zeros(a, "b")
    if max(len(b), len(a)) > MAX_ORDER + 1 or not len(a) or not a[0]:
        raise ValueError(f"`a` must not start with 0, and the order is at most {MAX_ORDER}")
    if not is_stable([a]):
        raise ValueError(
            f"it is unstable, with a pole at radius {pole_radius(a):.6g}. Check that `a` has all its digits and "
            "SciPy's signs (1, a1, a2, ...), or give second-order sections, which round-off harms less"
        )
    delay = int(np.flatnonzero(np.abs(b) > 1e-15 * np.abs(b).max())[0])
    sections = signal.zpk2sos(np.roots(b[delay:]), np.roots(a), b[delay] / a[0])
    delays = [[0, 0, 1, 1, 0, 0]] * (delay // 2) + [[0, 1, 0, 1, 0, 0]] * (delay % 2)
    return np.vstack([sections, *delays])


def allpass_lowpass(coefficients: Floats) -> Floats:
    """Sections of the polyphase half-band lowpass `(A0(z^2) + A1(z^2) / z) / 2`.

    Each coefficient `c` is a factor `(c + z^-2) / (1 + c z^-2)`. In rising order they go to `A0`
    and `A1` in turn.
    """
    if len(coefficients) > MAX_ORDER // 4 or not np.all((coefficients > 0) & (coefficients < 1)):
        raise ValueError(f"give up to {MAX_ORDER // 4} allpass coefficients, each between 0 and 1")
    poles = [np.ones(1), np.ones(1)]
    for index, coefficient in enumerate(np.sort(coefficients)):
        poles[index % 2] = np.convolve(poles[index % 2], [1, 0, coefficient])
    first, second = np.convolve(poles[0][::-1], poles[1]), np.convolve(poles[1][::-1], poles[0])
    return factored((np.r_[first, 0] + np.r_[0, second]) / 2, np.convolve(poles[0], poles[1]))

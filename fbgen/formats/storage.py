"""The habits by which tables store a filter other than tap after tap, and how each is undone."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fbgen.arrays import Floats

# Whether the whole filter's length is even or odd, and whether its second half is negated.
# With "phases", the table is the first half of the polyphase components.
Mirror = Literal["none", "even", "odd", "even-negated", "odd-negated", "phases"]
HALVES: tuple[Mirror, ...] = ("even", "odd", "even-negated", "odd-negated")


@dataclass(frozen=True)
class Storage:
    """How one filter is stored.

    The fields are the spec's hints, in the order in which they apply.
    """

    float32: bool = False  # each word is the bits of an IEEE 754 single
    phases: int | None = None  # polyphase components follow each other, the last first if negative
    reverse: bool = False
    delay: int = 0  # zeros to put before the taps
    negated_blocks: int | None = None  # every second block of this many taps has the wrong sign
    mirror: Mirror = "none"
    negate: bool = False

    def restored(self, stored: Floats) -> Floats:
        """The filter's taps."""
        taps = stored
        if self.float32:
            with np.errstate(invalid="ignore"):
                taps = taps.astype(np.int64).astype(np.uint32).view(np.float32).astype(float)
        if self.mirror == "phases":
            taps = _mirrored(taps, "even")
        if self.phases:
            phase = np.arange(len(taps)) % abs(self.phases)
            stored_order = np.argsort(phase * np.sign(self.phases), kind="stable")
            taps = taps[np.argsort(stored_order)]
        if self.reverse:
            taps = taps[::-1]
        taps = np.r_[np.zeros(self.delay), taps]
        if self.negated_blocks:
            taps = taps * (1 - 2 * (np.arange(len(taps)) // self.negated_blocks % 2))
        if self.mirror in HALVES:
            taps = _mirrored(np.trim_zeros(taps, "b"), self.mirror)  # a memory may end in zeros
        return 0.0 - taps if self.negate else taps


def _mirrored(half: Floats, mirror: Mirror) -> Floats:
    second_half = {
        "even": half[::-1],
        "odd": half[-2::-1],
        "even-negated": -half[::-1],
        "odd-negated": np.r_[0, -half[::-1]],
    }
    return np.r_[half, second_half[mirror]]


def symmetry(taps: Floats) -> str:
    """The word for a filter's symmetry, with any zeros at its ends left aside."""
    tolerance = 1e-9 * np.abs(taps).max()
    first, last = np.flatnonzero(np.abs(taps) > tolerance)[[0, -1]]
    body = taps[first : last + 1]
    for name, sign in ("symmetric", 1), ("antisymmetric", -1):
        if np.abs(body - sign * body[::-1]).max() <= tolerance:
            return name
    return "asymmetric"

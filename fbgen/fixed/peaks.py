"""When a filter's largest taps can be split, so that all its coefficients have 16 bits."""

import numpy as np

from fbgen.arrays import Floats, Ints
from fbgen.graph.model import Stage

LARGEST_SHORT = 2**15 - 1
# Splitting pays in rows of at least this many terms on average, while it adds at most this share.
_LONG_ROW = 16
_MOST_ADDED = 0.25


def short_parts(stage: Stage, sizes: Floats) -> Ints | None:
    """Return the terms that each term becomes, or None if splitting does not pay.

    `sizes` are the coefficients' magnitudes, in units of the largest that a part may have.
    """
    parts = np.maximum(np.ceil(sizes), 1).astype(np.int64)
    is_long = stage.kind == "polyphase" and len(parts) >= _LONG_ROW * stage.height
    pays = is_long and parts.sum() <= (1 + _MOST_ADDED) * len(parts)
    return parts if pays else None

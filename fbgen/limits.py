"""Sizes beyond which input is refused at once."""

from fbgen.errors import InputError

MAX_BANDS = 1024
MAX_TAPS = 32768
MAX_PERIOD = 8192
MAX_FILE_BYTES = 16 * 2**20
MAX_DESIGN_BYTES = 256 * 2**20
MAX_CHANNELS = 256
MAX_WORD_BITS = 48
MAX_COEFFICIENT_BITS = 40
MAX_ACCUMULATOR_BITS = 64
MAX_WORK_BYTES = 8 * 2**30
# With more subband words than this for each sample, it is their rate that makes a bank large.
_OVERSAMPLED = 8


def check_work(period: int, words: int, taps: int, sides: str = "both") -> None:
    """Refuse a bank whose sizes, though each is allowed, are together too large to build.

    A frame has `period` samples and `words` subband words, and a filter spans `taps` samples.
    `sides` is the spec's key. Every designed bank is checked; a family whose design takes long, or
    whose graph can be that large, also calls this first.
    """
    directions = 2 if sides == "both" else 1
    # Each term counts the doubles of an array, times the copies of it that are held at once.
    polyphase_matrices = 2 * directions * taps * words
    round_trip_matrix = 5 * 2 * taps * period if sides == "both" else 0
    simulated_subbands = 4 * (2**16 + directions * taps) * words // period
    needed = 8 * (polyphase_matrices + round_trip_matrix + simulated_subbands)
    if needed > MAX_WORK_BYTES:
        advice = "decimate them more" if words > _OVERSAMPLED * period else "shorter filters"
        raise InputError(
            f"this bank would take about {needed / 2**30:.1f} GB to build, and the limit is "
            f"{MAX_WORK_BYTES / 2**30:.0f} GB: it has {words} words a frame, a period or hop of "
            f"{period}, and filters of {taps} taps. Use fewer bands, or {advice}"
        )

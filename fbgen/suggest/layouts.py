"""Ways to divide the spectrum that meet a need's bands: rational partitions, and GDFT sections."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from math import ceil, floor, lcm, log2, pi, sqrt

from fbgen.errors import RequirementError
from fbgen.limits import MAX_BANDS, MAX_TAPS
from fbgen.spec.partitions import Admits, is_direct, nearest_partition
from fbgen.suggest import rules
from fbgen.suggest.needs import SCALES, Needs

LONGEST_PERIOD = 512
# Each entry gives the band widths of a second and a third section, in those of the first.
_RATIOS = (2,), (3,), (4,), (2, 4), (2, 6), (3, 6), (2, 8), (4, 8)


@dataclass(frozen=True)
class Section:
    """`used` bands of a uniform bank, after a transition filter one band wide unless it is first."""

    channels: int
    used: int


@dataclass(frozen=True)
class Layouts:
    """The partitions for each kind of family. One that is empty rules its families out.

    `rates` is for the families that merge channels, and `direct_rates` for `rational`.
    `even_widths` counts the channels of each band in a merged bank that has no odd stage.
    """

    transition: float
    rates: Sequence[Fraction]
    direct_rates: Sequence[Fraction]
    sections: Sequence[Sequence[Section]]
    even_widths: Sequence[int] = ()


def layouts(needs: Needs, coarseness: float = 1) -> Layouts:
    """`coarseness` multiplies a scale's narrowest band, or the transition of equal bands."""
    given = needs.transition_hz and needs.transition_hz / needs.nyquist
    if isinstance(needs.bands, int):
        rates = [Fraction(1, needs.bands)] * needs.bands
        return Layouts(
            given or min(0.5 * coarseness / needs.bands, 0.25),
            rates,
            rates,
            [[Section(needs.bands, needs.bands)]],
        )
    if isinstance(needs.bands, tuple):
        edges = [edge / needs.nyquist for edge in needs.bands]
        first, *inner, last = (high - low for low, high in pairwise([0, *edges, 1]))
        rates = _simplest(edges, needs.tolerance, _any)
        transition = given or min(0.75 * first, 0.75 * last, 0.25, *(width / 2 for width in inner))
        if not rates:
            if needs.exact or needs.decimated:
                raise RequirementError(_tolerance_advice(edges, needs.tolerance))
            return Layouts(transition, [], [], [])
        channels = period_of(rates)
        finer = [[Section(channels, channels)]] if needs.editable else []
        direct = _simplest(edges, needs.tolerance, _designable(needs, transition))
        direct = direct or _simplest(edges, needs.tolerance, is_direct)
        return Layouts(
            transition, rates, direct, finer, _even_widths(edges, needs.tolerance, rates)
        )
    channels = _scale_channels(needs, coarseness)
    # Sections span a factor of 8 at most, so they follow octaves only with many bands to spare.
    section_layouts = 2 if needs.editable else 0 if needs.bands == "octave" else 1
    return Layouts(
        given or (1 if needs.editable else 0.5) / channels,
        _walk(needs, channels, _any),
        _walk(needs, channels, is_direct),
        _sections(needs, channels)[:section_layouts],
    )


def octave_edges(needs: Needs) -> list[float]:
    """Return a recursive crossover's edges in Hz, as far down as the scale and the latency allow.

    At the fourth order, an edge at `f` delays the lowest tones by `sqrt(2) / (pi f)` seconds, and
    all the edges above it together by as much again.
    """
    lowest = max(2 * sqrt(2) / pi / (needs.latency_ms / 1000), SCALES["octave"](0))
    count = max(floor(log2(needs.nyquist / lowest)), 1)
    return [needs.nyquist / 2**level for level in range(count, 0, -1)]


def period_of(rates: Sequence[Fraction]) -> int:
    return lcm(*(rate.denominator for rate in rates))


def widths_of(rates: Sequence[Fraction], channels: int = 0) -> list[int]:
    channels = channels or period_of(rates)
    return [int(rate * channels) for rate in rates]


def _is_even(channels: int, low: Fraction, rate: Fraction) -> bool:
    """Whether a band needs no odd merging stage; a single channel needs none at all."""
    return rate * channels == 1 or rate * channels % 2 == 0


def _even_widths(edges: Sequence[float], tolerance: float, rates: Sequence[Fraction]) -> list[int]:
    """Find the fewest channels that need no odd stage. Twice the simplest partition always does."""
    least = period_of(rates)
    for channels in range(least + least % 2, 2 * least + 1, 2):
        found = nearest_partition(edges, channels, partial(_is_even, channels), relative=True)
        if found and _miss(found, edges) <= tolerance + 1e-9:
            return (
                [] if widths_of(found, channels) == widths_of(rates) else widths_of(found, channels)
            )
    return []


def _any(low: Fraction, rate: Fraction) -> bool:
    return True


def _designable(needs: Needs, transition: float) -> Admits:
    """Admit rates whose filters, as long as the delay times the numerator, fit with a fifth spare."""
    most = MAX_TAPS / (1.2 * rules.near_taps(needs, transition))
    return lambda low, rate: rate.numerator <= most and is_direct(low, rate)


def _miss(rates: Sequence[Fraction], edges: Sequence[float]) -> float:
    return max(
        abs(float(found) / edge - 1) for found, edge in zip(accumulate(rates), edges, strict=False)
    )


def _partitions(edges: Sequence[float], admits: Admits) -> Iterator[list[Fraction]]:
    periods = range(len(edges) + 1, LONGEST_PERIOD + 1)
    return filter(
        None, (nearest_partition(edges, period, admits, relative=True) for period in periods)
    )


def _simplest(edges: Sequence[float], tolerance: float, admits: Admits) -> list[Fraction]:
    """Return the partition with the shortest period, which costs least and waits least."""
    return next(
        (rates for rates in _partitions(edges, admits) if _miss(rates, edges) <= tolerance + 1e-9),
        [],
    )


def _tolerance_advice(edges: Sequence[float], tolerance: float) -> str:
    least = min((_miss(rates, edges) for rates in _partitions(edges, _any)), default=1)
    relax = (
        f"raise --tolerance to {ceil(1e4 * least) / 100:g}%"
        if least < 1
        else "use fewer or wider bands"
    )
    return f"no partition into {LONGEST_PERIOD} parts or fewer has these edges within {100 * tolerance:g}%; {relax}"


def _scale_channels(needs: Needs, coarseness: float) -> int:
    """Return one over a scale's narrowest band: a power of two, or else rich in factors."""
    asked = needs.resolution_hz and needs.nyquist / needs.resolution_hz
    wanted = asked or rules.finest_channels(needs) / coarseness
    wanted = min(max(wanted, 2), 1 / needs.widest(0) + 1, MAX_BANDS // 4)
    rounded = ceil if asked else floor
    if needs.bands == "octave":
        return int(2 ** max(rounded(log2(wanted)), 1))
    step = 4 if wanted >= 12 else 1
    return max(step * rounded(wanted / step), 2)


def _walk(needs: Needs, channels: int, admits: Admits) -> list[Fraction]:
    """Take the widest bands that the scale allows, from 0 upward and in whole channels."""
    if needs.bands == "octave":
        return [
            Fraction(1, channels),
            *(Fraction(2**level, channels) for level in range(channels.bit_length() - 1)),
        ]
    rates: list[Fraction] = []
    while (low := sum(rates, Fraction(0))) < 1:
        most = min(max(int(needs.widest(float(low)) * channels), 1), int((1 - low) * channels))
        rates.append(
            next(r for width in range(most, 0, -1) if admits(low, r := Fraction(width, channels)))
        )
    return rates


def _sections(needs: Needs, channels: int) -> list[list[Section]]:
    """Return the layouts with the fewest bands in two and in three sections, or a uniform one."""
    best: dict[int, list[Section]] = {}
    for ratios in _RATIOS:
        if channels % ratios[-1] == 0 and (
            found := _chain(needs, [channels // ratio for ratio in (1, *ratios)])
        ):
            best[len(found)] = min(
                best.get(len(found), found), found, key=lambda both: sum(s.used for s in both)
            )
    return list(best.values()) or [[Section(channels, channels)]]


def _chain(needs: Needs, counts: Sequence[int]) -> list[Section]:
    """End each section as soon as the scale allows the next; return none if one would be empty."""
    sections, low = [], Fraction(0)
    for count, wider in pairwise(counts):
        starts = (Fraction(step, wider) for step in range(1, wider - 1))
        end = next(
            (start for start in starts if start > low and needs.widest(float(start)) >= 1 / wider),
            None,
        )
        if end is None:
            return []
        sections.append(Section(count, int((end - low) * count)))
        low = end + Fraction(1, wider)
    return [*sections, Section(counts[-1], int((1 - low) * counts[-1]))]

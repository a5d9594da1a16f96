"""For each family that fits a need, its `[bank]` tables from short to long."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from math import ceil
from typing import Any

from fbgen.spec.crossover import MAX_DELAY, ORDERS
from fbgen.spec.merged_cosine import ODD_STAGE_DB
from fbgen.spec.rational import delays
from fbgen.structures.direct import timing
from fbgen.suggest import rules
from fbgen.suggest.layouts import Layouts, Section, layouts, octave_edges, period_of, widths_of
from fbgen.suggest.needs import Needs

Keys = dict[str, Any]

# Larger banks than these take minutes to size, and seldom win.
_MOST_TAPS = 16384
_MOST_LIFTING_BANDS, _MOST_LIFTING_TAPS = 4, 64
_MOST_ROLLOFF_CHANNELS, _MOST_RECURSIVE_DELAY = 12, 127
_MOST_MERGED_CHANNELS, _MOST_ODD_CHANNELS = 64, 24
# A rational bank with more taps in all takes seconds to design, so it gets fewer trials.
_MANY_RATIONAL_TAPS = 2000
# The longest filters tried are twice the delay. They are worth this share of as many taps of
# linear phase, and still longer ones gain little.
_LOW_DELAY_WORTH = 0.63
# Poles are cheaper than an FIR bank that needs this many times the taps of linear phase.
_POLES_PAY = 1.25
# A higher gain of the poles buys attenuation, and costs bits in the feedback loop.
_POLE_GAIN_DB = 48


@dataclass(frozen=True)
class Recipe:
    """A family's banks for one need. `keys(size)` is a `[bank]` table within the latency.

    Cost and quality rise with the size. `guess` is the size to try first, and `trials` the most
    designs to spend. `least_products` is a low estimate of the cost a sample, which spares the
    design of a bank that cannot win. The flags say what the bank offers.
    """

    label: str
    keys: Callable[[int], Keys]
    sizes: range
    guess: float
    exact: bool = False
    trials: int = 5
    low_delay: bool = True
    least_products: float = 0
    linear_phase: bool = False
    editable: bool = False
    full_rate: bool = False
    round_trip: bool = True
    by_order: bool = False  # the sizes are a few filter orders, to be tried in turn
    model: "Recipe | None" = None  # the same recipe for `Needs.model`

    @property
    def promise(self) -> float:
        """The longest size over the size that is needed, so 1 or more if the latency should do."""
        worth = _LOW_DELAY_WORTH if self.low_delay and not self.exact else 1
        return worth * self.sizes[-1] / self.guess if self.sizes else 0


def recipes(needs: Needs, layout: Layouts) -> list[Recipe]:
    """Return those that have what the need asks for, with those that tend to be cheap first."""
    models = {}
    if small := needs.model:
        transition = layout.transition * needs.sample_rate / small.sample_rate
        scaled = replace(layouts(small), transition=transition)
        models = {recipe.label: recipe for recipe in recipes(small, scaled)}
    return [
        replace(recipe, model=models.get(recipe.label))
        for recipe in _every(needs, layout)
        if recipe.exact >= needs.exact
        and recipe.editable >= needs.editable
        and recipe.linear_phase >= needs.linear_phase
        and recipe.full_rate >= needs.crossover
        and not (recipe.full_rate and needs.decimated)
    ]


def _every(needs: Needs, layout: Layouts) -> Iterator[Recipe]:
    rates, transition = layout.rates, float(f"{layout.transition:.6g}")
    if isinstance(needs.bands, tuple):
        yield _recursive_crossover(needs, needs.bands, transition)
        yield _fir_crossover(needs, needs.bands, transition)
    elif needs.bands == "octave" and (needs.editable or needs.crossover):
        edges = [float(edge) * needs.nyquist for edge in accumulate(rates[:-1])]
        narrow = min(transition, float(rates[0]) / 2)
        is_open = not (needs.resolution_hz or needs.transition_hz)
        yield _recursive_crossover(needs, octave_edges(needs) if is_open else edges, narrow)
        yield _fir_crossover(needs, edges, narrow)
    if not rates:
        return
    channels, uniform = period_of(rates), len(set(rates)) == 1
    if uniform:
        yield from (_cosine(needs, channels, transition, exact) for exact in (False, True))
        if channels == 2 or (needs.exact and channels <= _MOST_LIFTING_BANDS):
            yield _lifting(needs, channels, 1, transition)
    else:
        if layout.even_widths:
            even = _merged(needs, "merged-cosine", layout.even_widths, transition)
            yield replace(even, label=f"{even.label}, {sum(layout.even_widths)} channels")
        hopeless = layout.even_widths and needs.attenuation_db > ODD_STAGE_DB
        most = _MOST_ODD_CHANNELS if channels % 2 else _MOST_MERGED_CHANNELS
        if not hopeless and (channels <= most or needs.exact):
            yield _merged(needs, "merged-cosine", widths_of(rates), transition)
    if not uniform and all(rate == sum(rates[:index]) for index, rate in enumerate(rates) if index):
        yield _lifting(needs, 2, len(rates) - 1, min(transition * channels / 2, 0.4))
    if isinstance(needs.bands, int) and needs.editable and not needs.linear_phase:
        yield _stft(needs, needs.bands, layout.transition)
    yield from (_oversampled(needs, sections, layout.transition) for sections in layout.sections)
    if layout.direct_rates and (
        len(layout.direct_rates) <= _MOST_MERGED_CHANNELS or needs.linear_phase
    ):
        yield _rational(needs, layout.direct_rates, transition)
    if channels <= _MOST_ROLLOFF_CHANNELS:
        yield _merged(needs, "merged-rolloff", widths_of(rates), transition)
    if needs.bands == 2:
        yield from _recursive_halves(needs, transition)


def _sizes(step: int, delay: int, low_delay: bool = True, most: int = _MOST_TAPS) -> range:
    """Return the numbers of taps that are of use with at most this delay."""
    return range(step, min((delay + 1) * (2 if low_delay else 1), most) + 1, step)


def _last_below(step: int, latency: int) -> int:
    """Return the longest delay that is one less than a multiple of `step`."""
    return (latency + 1) // step * step - 1


def _cosine(needs: Needs, bands: int, transition: float, exact: bool) -> Recipe:
    longest = _last_below(2 * bands, needs.latency)

    def keys(taps: int) -> Keys:
        lengths = {
            "bands": bands,
            "taps": taps,
            "delay": min(taps - 1, longest),
            "transition": transition,
        }
        return {"family": "cosine", **lengths, "reconstruction": "perfect" if exact else "near"}

    guess = (rules.exact_taps if exact else rules.near_taps)(needs, transition)
    return Recipe(
        "cosine, perfect" if exact else "cosine", keys, _sizes(2 * bands, longest), guess, exact
    )


def _lifting(needs: Needs, bands: int, levels: int, transition: float) -> Recipe:
    longest = _last_below(bands, needs.latency // (2**levels - 1))

    def keys(taps: int) -> Keys:
        delay = min(_last_below(bands, taps * 3 // 4), longest)
        lengths = {"bands": bands, "taps": taps, "delay": delay, "transition": transition}
        return {"family": "lifting", **lengths, **({"levels": levels} if levels > 1 else {})}

    sizes = _sizes(2 * bands, 3 * longest + 2, most=_MOST_LIFTING_TAPS)
    label = "lifting tree" if levels > 1 else "lifting"
    return Recipe(
        label,
        keys,
        sizes,
        rules.exact_taps(needs, transition),
        exact=True,
        trials=5 if bands == 2 else 2,
    )


def _rational(needs: Needs, rates: Sequence[Fraction], transition: float) -> Recipe:
    when, allowed = timing(rates), delays(list(rates))
    longest = min(needs.latency - (when.period - 1 - when.saved), _MOST_TAPS)

    def keys(delay: int) -> Keys:
        return {
            "family": "rational",
            "rates": [str(rate) for rate in rates],
            "delay": delay,
            "transition": transition,
        }

    sizes = range(allowed.start, min(allowed.stop, longest + 1), 2)
    guess = rules.near_taps(needs, transition)
    trials = 5 if guess * sum(rate.numerator for rate in rates) < _MANY_RATIONAL_TAPS else 3
    recipe = Recipe("rational", keys, sizes, guess, trials=trials, low_delay=False)
    return replace(recipe, least_products=guess, linear_phase=True)


def _merged(needs: Needs, family: str, widths: Sequence[int], transition: float) -> Recipe:
    channels, exact = sum(widths), family == "merged-cosine"
    passes = 1 if len(widths) == channels else 2  # the merging banks delay as much as the outer one
    longest = _last_below(2 * channels, needs.latency)

    def keys(taps: int) -> Keys:
        lengths: Keys = {"taps": taps}
        if passes * taps - 1 > needs.latency:
            lengths["delay"] = longest - (passes == 1 and channels % 2)
        texts = [f"{width}/{channels}" for width in widths]
        return {"family": family, "rates": texts, **lengths, "transition": transition}

    sizes = _sizes(2 * channels, (longest + 1) // passes - 1, low_delay=not needs.linear_phase)
    sizes = sizes if longest + 1 >= 2 * channels * passes else sizes[:0]
    guess = (rules.exact_taps if exact else rules.near_taps)(needs, min(transition, 0.7 / channels))
    recipe = Recipe(family, keys, sizes, guess, exact, trials=5 if channels <= 4 else 3)
    least_products = guess / channels + channels if exact else guess / 2
    return replace(
        recipe,
        low_delay=not needs.linear_phase,
        least_products=least_products,
        linear_phase=not exact,
    )


def _recursive_halves(needs: Needs, transition: float) -> Iterator[Recipe]:
    """Poles pay only in two bands whose latency is too short for linear phase; see docs/papers.md."""
    delay = _last_below(2, needs.latency)
    if not 0 < delay <= _MOST_RECURSIVE_DELAY or rules.near_taps(needs, transition) < _POLES_PAY * (
        delay + 1
    ):
        return

    def keys(order: int) -> Keys:
        stage = {
            "channels": 2,
            "taps": 2 * (delay + 1),
            "delay": delay,
            "numerator_taps": delay + 1,
        }
        stage |= {"denominator_order": order, "max_pole_gain_db": _POLE_GAIN_DB}
        return {
            "family": "merged-rolloff",
            "rates": ["1/2", "1/2"],
            "transition": transition,
            "stages": [stage],
        }

    yield Recipe(
        "merged-rolloff, IIR", keys, range(2, 7), 1, by_order=True, least_products=delay + 5
    )


def _oversampled(needs: Needs, sections: Sequence[Section], transition: float) -> Recipe:
    """Wider bands have proportionally wider transitions, and decimations that divide the first section's."""
    finest = sections[0].channels
    ratios = [finest // section.channels for section in sections]
    share = 1 / (0.5 / finest + transition) / ratios[-1]
    # Rounding the period down widens the transition, which only a scale's default one may do.
    share = (
        int(share + 1e-9)
        if isinstance(needs.bands, str) and not needs.transition_hz
        else ceil(share - 1e-9)
    )
    period = ratios[-1] * min(max(share, 2), 2 * sections[-1].channels - 1)

    def keys(taps: int) -> Keys:
        delay = min(taps - 1, needs.latency)

        def lengths(ratio: int, wanted: float) -> Keys:
            """Shorten wide bands' filters until a frame's wait fits into their pure delay."""
            decimation = period // ratio
            most = taps if ratio == 1 else delay + 1 - (period - decimation)
            return {"decimation": decimation, "taps": max(min(ceil(wanted), most), decimation)}

        table: Keys = {"family": "oversampled", "delay": delay}
        table["sections"] = [
            {
                "channels": section.channels,
                "used": section.used,
                **lengths(ratio, 1.15 * taps / ratio),
            }
            for section, ratio in zip(sections, ratios, strict=True)
        ]
        if bridges := list(zip(sections[1:], ratios[1:], ratios, strict=False)):
            table["transition_filters"] = [
                {"width": f"1/{section.channels}", **lengths(ratio, taps / below)}
                for section, ratio, below in bridges
            ]
        return table | ({"linear_phase": True} if needs.linear_phase else {})

    step = max(period // 4, 2)
    sizes = _sizes(
        step, needs.latency, not needs.linear_phase, _MOST_TAPS if len(sections) == 1 else 4096
    )
    sizes = sizes[-(-period // step) - 1 :] if needs.latency >= period - 1 else sizes[:0]
    label = "oversampled" if len(sections) == 1 else f"oversampled, {len(sections)} sections"
    guess = rules.oversampled_taps(needs, 1 / period - 0.5 / finest, len(sections))
    recipe = Recipe(
        label,
        keys,
        sizes,
        guess,
        trials=5 if len(sections) == 1 else 3,
        low_delay=not needs.linear_phase,
    )
    return replace(recipe, least_products=2 * guess / period, linear_phase=True, editable=True)


def _stft(needs: Needs, bands: int, transition: float) -> Recipe:
    """The bins are as wide as the bands, but lie half a band lower, so there is one more."""
    hop = min(max(ceil(1 / (0.5 / bands + transition) - 1e-9), 2), 2 * bands - 1)

    def keys(taps: int) -> Keys:
        return {
            "family": "stft",
            "size": 2 * bands,
            "hop": hop,
            "taps": taps,
            "delay": min(taps - 1, needs.latency),
        }

    step = max(hop // 4, 2)
    sizes = (
        _sizes(step, needs.latency)[-(-hop // step) - 1 :] if needs.latency >= hop - 1 else range(0)
    )
    guess = rules.oversampled_taps(needs, 1 / hop - 0.5 / bands, sections=1)
    return Recipe(
        "stft", keys, sizes, guess, trials=3, least_products=2 * guess / hop, editable=True
    )


def _crossover_keys(edges_hz: Sequence[float]) -> Keys:
    return {"family": "crossover", "edges": [f"{edge:.10g} Hz" for edge in edges_hz]}


def _recursive_crossover(needs: Needs, edges_hz: Sequence[float], transition: float) -> Recipe:
    """Without a given transition, a Linkwitz-Riley band's stopband starts an octave beyond its edge."""
    given = {"transition": transition} if needs.transition_hz else {}

    def keys(size: int) -> Keys:
        return _crossover_keys(edges_hz) | {"order": ORDERS[size - 1]} | given

    orders = range(1, len(ORDERS) + 1)
    return Recipe("crossover", keys, orders, 1, by_order=True, editable=True, full_rate=True)


def _fir_crossover(needs: Needs, edges_hz: Sequence[float], transition: float) -> Recipe:
    def keys(delay: int) -> Keys:
        return _crossover_keys(edges_hz) | {"kind": "fir", "delay": delay, "transition": transition}

    guess = rules.crossover_delay(needs, transition)
    return Recipe(
        "crossover, FIR",
        keys,
        range(1, min(needs.latency, MAX_DELAY) + 1),
        guess,
        low_delay=False,
        least_products=guess * len(edges_hz),
        linear_phase=True,
        editable=True,
        full_rate=True,
    )

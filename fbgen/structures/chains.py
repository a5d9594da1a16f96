"""Chains of filters as stages: their sections, then their taps.

A gain goes into a section where there is one. A delay or an inversion is a view, and costs no product.
"""

from collections.abc import Sequence

import numpy as np

from fbgen.filters.cascade import Cascade
from fbgen.graph.builder import Builder, Stream, join
from fbgen.structures import sections


def filtered(
    builder: Builder, name: str, streams: Sequence[Stream], filters: Sequence[Cascade]
) -> list[Stream]:
    """Streams of one rate, each through its own filter."""
    filters = [each.with_gain_in_sections() for each in filters]
    outputs = sections.cascades(builder, name, streams, [each.sections for each in filters])
    terms = [np.flatnonzero(each.taps) for each in filters]
    weights = [each.taps[lags] for each, lags in zip(filters, terms, strict=True)]
    if all(len(own) == 1 and abs(own[0]) == 1 for own in weights):
        views = zip(outputs, terms, weights, strict=True)
        return [stream.delayed(lags[0]).signed(signs) for stream, lags, signs in views]
    count = len(filters)
    rows = np.repeat(np.arange(count), list(map(len, terms)))
    positions = rows - count * np.concatenate(terms)
    lanes = join(outputs, repeats=len(outputs[0]))
    result = builder.window(
        f"{name}_taps", lanes, count, count, rows, positions, np.concatenate(weights)
    )
    return [result.pick([lane], of=count) for lane in range(count)]


def ahead(builder: Builder, before: Cascade) -> Stream:
    """The input of a graph, through a chain that further filters follow.

    A delayed word is copied, so that each of those reads only its latest few.
    """
    [stream] = filtered(builder, "before", [builder.input], [before])
    return builder.route("before_delay", stream) if stream.positions.min() < 0 else stream

"""One frame of a graph as a list of rows: sums of products, each of which gives one word."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from fbgen.fixed.model import FixedGraph, FixedStage


class Term(NamedTuple):
    """`coefficient` times a word of the frame `lag` frames ago. The input's words are numbered first."""

    word: int
    lag: int
    coefficient: int


class Rounding(NamedTuple):
    """How a sum becomes a word. Sums are taken modulo `2**sum_bits`, which loses nothing."""

    shift: int
    bias: int
    ties_to_even: bool
    bits: int
    saturates: bool
    sum_bits: int


@dataclass(frozen=True, eq=False)
class Row:
    word: int
    terms: tuple[Term, ...]
    rounding: Rounding
    stage: int
    shared_sum: bool = False  # comes before the other rows of its stage, which read it
    loop: tuple[int, int] | None = None  # the stage and row whose ticks feed back into each other

    @property
    def step(self) -> int:
        """Rows read only earlier steps, and their own loop."""
        return 2 * self.stage - self.shared_sum

    @cached_property
    def groups(self) -> list[list[Term]]:
        """The terms that need a multiplier, by magnitude."""
        groups = defaultdict(list)
        for term in self.terms:
            if not is_shift(term.coefficient):
                groups[abs(term.coefficient)].append(term)
        return list(groups.values())

    @cached_property
    def shifts(self) -> list[Term]:
        return [term for term in self.terms if is_shift(term.coefficient)]


@dataclass(frozen=True, eq=False)
class Dataflow:
    """`outputs` holds a term with weight 1 for each output word, or None where it is always zero."""

    inputs: int
    input_bits: int
    rows: tuple[Row, ...]
    outputs: tuple[Term | None, ...]

    @cached_property
    def widths(self) -> dict[int, int]:
        return dict.fromkeys(range(self.inputs), self.input_bits) | {row.word: row.rounding.bits for row in self.rows}


def is_shift(coefficient: int) -> bool:
    return abs(coefficient).bit_count() == 1


def signed_digits(value: int) -> list[int]:
    """The fewest signed powers of two that sum to `value`, lowest first."""
    digits = []
    while value:
        lowest = value & -value
        digits.append(-lowest if value & 2 * lowest else lowest)
        value -= digits[-1]
    return digits


def lowered(graph: FixedGraph) -> Dataflow:
    """Unroll every stage. Words that are copies, always zero or never used get no row."""
    firsts = np.r_[0, np.cumsum(graph.sizes)]
    widths = np.repeat(graph.widths, graph.sizes).tolist()
    copies: dict[int, Term | None] = {}
    rows = []
    for number, stage in enumerate(graph.stages, 1):
        owners, sources, positions, coefficients = graph.unrolled(stage)
        frames, places = np.divmod(positions, graph.sizes[sources])
        every = list(map(Term, (firsts[sources] + places).tolist(), (-frames).tolist(), coefficients.tolist()))
        looped = set(stage.rows[stage.sources == number].tolist())
        unit, rounding = 1 << stage.shift, _rounding(stage)
        exact = (unit,) if stage is graph.stages[-1] else (unit, -unit)
        for index, (start, end) in enumerate(pairwise(np.searchsorted(owners, np.arange(stage.size + 1)))):
            word, terms = int(firsts[number]) + index, _resolved(every[start:end], copies)
            if index % stage.height in looped:
                rows.append(Row(word, terms, rounding, number - 1, loop=(number, index % stage.height)))
            elif not terms:
                copies[word] = None
            elif len(terms) == 1 and terms[0].coefficient in exact and _fits(terms[0], widths, stage):
                copies[word] = terms[0]._replace(coefficient=terms[0].coefficient // unit)
            else:
                rows.append(Row(word, terms, rounding, number - 1))
    outputs = tuple(copies.get(word, Term(word, 0, 1)) for word in range(firsts[-2], firsts[-1]))
    return Dataflow(graph.input_size, graph.input_bits, _used(rows, outputs), outputs)


def with_shared_sums(flow: Dataflow) -> Dataflow:
    """Three or more terms of one magnitude are summed by a row of their own, then multiplied once."""
    words = count(max(flow.widths) + 1)
    rows = []
    for row in flow.rows:
        terms = list(row.shifts)
        for group in row.groups:
            if len(group) < 3 or row.loop:
                terms += group
                continue
            weight = group[0].coefficient
            bits = max(flow.widths[term.word] for term in group) + (len(group) - 1).bit_length()
            addends = tuple(term._replace(coefficient=term.coefficient // weight) for term in group)
            rows.append(Row(next(words), addends, Rounding(0, 0, False, bits, False, bits), row.stage, True))
            terms.append(Term(rows[-1].word, 0, weight))
        rows.append(replace(row, terms=tuple(terms)))
    return replace(flow, rows=tuple(sorted(rows, key=lambda row: row.step)))


def as_shifts(flow: Dataflow) -> Dataflow:
    """Every product becomes one term for each signed digit of its coefficient."""

    def digits(row: Row) -> tuple[Term, ...]:
        return tuple(term._replace(coefficient=one) for term in row.terms for one in signed_digits(term.coefficient))

    return replace(flow, rows=tuple(replace(row, terms=digits(row)) for row in flow.rows))


def _rounding(stage: FixedStage) -> Rounding:
    needed = max(stage.accumulator_bits, stage.shift + 1)
    sum_bits = needed if stage.saturates else min(needed, stage.shift + stage.bits)
    return Rounding(stage.shift, stage.bias, stage.ties_to_even, stage.bits, stage.saturates, sum_bits)


def _fits(term: Term, widths: list[int], stage: FixedStage) -> bool:
    return not stage.saturates or widths[term.word] + (term.coefficient < 0) <= stage.bits


def _resolved(terms: Iterable[Term], copies: dict[int, Term | None]) -> tuple[Term, ...]:
    weights: dict[tuple[int, int], int] = defaultdict(int)
    for word, lag, coefficient in terms:
        if word not in copies:
            weights[word, lag] += coefficient
        elif original := copies[word]:
            weights[original.word, lag + original.lag] += coefficient * original.coefficient
    return tuple(Term(word, lag, weight) for (word, lag), weight in weights.items() if weight)


def _used(rows: list[Row], outputs: Iterable[Term | None]) -> tuple[Row, ...]:
    unseen = {row.word: row for row in rows}
    waiting = [term.word for term in outputs if term]
    while waiting:
        if row := unseen.pop(waiting.pop(), None):
            waiting += (term.word for term in row.terms)
    return tuple(row for row in rows if row.word not in unseen)

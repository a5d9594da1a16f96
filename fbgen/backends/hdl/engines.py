"""Gives each term of an engine's rows a lane and a clock, and works out the engine's pipeline."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from fbgen.backends.hdl.partition import Share, row_clocks, term_counts
from fbgen.backends.hdl.products import Form, form_of
from fbgen.backends.hdl.rows import Row, Term

_NEW_MEMORY = 16  # in words: what it costs a lane to listen to one more bus


class Cell(NamedTuple):
    """One clock of one lane: a term, or two whose coefficients have the same magnitude."""

    row: Row
    clock: int
    terms: tuple[Term, ...]


class Lane(NamedTuple):
    cells: list[Cell]
    ports: int
    form: Form


@dataclass(frozen=True, eq=False)
class Engine:
    """Lanes, an adder tree, an accumulator and a rounder, which puts at most one word a clock on the engine's bus.

    The `*_at` properties count the clocks from a term's issue until it enters that part of the pipeline.
    """

    clocks: dict[Row, int]
    lanes: list[Lane]
    block_ram: bool  # its output is slow, so it is registered before any multiplexer

    @property
    def select_at(self) -> int:
        return 2 + self.block_ram

    @cached_property
    def multiply_at(self) -> int:
        return self.select_at + max(lane.ports for lane in self.lanes)

    @cached_property
    def accumulate_at(self) -> int:
        return self.multiply_at + 1 + (sum(lane.form.addends for lane in self.lanes) - 1).bit_length()

    @cached_property
    def shifts_vary(self) -> bool:
        roundings = {row.rounding for row in self.clocks}
        return len({one.shift for one in roundings}) > 1 or any(one.ties_to_even for one in roundings)

    @cached_property
    def write_at(self) -> int:
        return self.accumulate_at + 1 + self.shifts_vary

    @property
    def sum_bits(self) -> int:
        return max(row.rounding.sum_bits for row in self.clocks)

    @property
    def word_bits(self) -> int:
        return max(row.rounding.bits for row in self.clocks)


@dataclass
class _Holdings:
    """What a lane must store so far. Terms go to the lane that has least to add."""

    buses: Mapping[int, int]
    heard: set[tuple[int, int]] = field(default_factory=set)
    frames: dict[tuple[int, int], int] = field(default_factory=dict)

    def growth(self, terms: tuple[Term, ...]) -> int:
        return sum(
            max(lag + 1 - self.frames.get((port, word), 0), 0)
            + _NEW_MEMORY * (bool(self.heard) and (port, self.buses[word]) not in self.heard)
            for port, (word, lag, _) in enumerate(terms)
        )

    def add(self, terms: tuple[Term, ...]) -> None:
        for port, (word, lag, _) in enumerate(terms):
            self.heard.add((port, self.buses[word]))
            self.frames[port, word] = max(self.frames.get((port, word), 0), lag + 1)


def bind(
    share: Share, buses: Mapping[int, int], widths: Mapping[int, int], *, multipliers: bool, block_ram: bool
) -> Engine:
    shape = share.shape
    clocks = dict(zip(share.rows, row_clocks(shape, term_counts(share.rows)).tolist(), strict=True))
    multiplying, every = range(shape.multipliers), range(shape.multipliers + shape.shifters)
    holdings = [_Holdings(buses) for _ in every]
    cells: list[list[Cell]] = [[] for _ in every]
    for row, length in clocks.items():
        taken: list[list[tuple[Term, ...]]] = [[] for _ in every]
        products = sorted(_products(row, shape.paired), key=_oldest_first)
        shifts = sorted(((term,) for term in row.shifts), key=_oldest_first)
        for items, preferred in ((products, multiplying), (shifts, every[shape.multipliers :])):
            free = list(preferred)
            for terms in items:
                free = free or [lane for lane in every if len(taken[lane]) < length]
                lane = min(free, key=lambda lane: holdings[lane].growth(terms)) if len(free) > 1 else free[0]
                holdings[lane].add(terms)
                taken[lane].append(terms)
                if len(taken[lane]) == length:
                    free.remove(lane)
        for own, items in zip(cells, taken, strict=True):
            ordered = enumerate(sorted(items, key=_oldest_first), length - len(items))
            own += (Cell(row, clock, terms) for clock, terms in ordered)
    return Engine(clocks, [_lane(own, widths, multipliers) for own in cells if own], block_ram)


def _products(row: Row, paired: bool) -> Iterator[tuple[Term, ...]]:
    for group in row.groups:
        ordered = sorted(group, key=lambda term: (-term.lag, term.word))
        while ordered:
            yield (ordered.pop(0), ordered.pop()) if paired and len(ordered) > 1 else (ordered.pop(),)


def _oldest_first(terms: tuple[Term, ...]) -> tuple[int, int]:
    """Words that are ready last are read last."""
    return -terms[-1].lag, terms[-1].word


def _lane(cells: list[Cell], widths: Mapping[int, int], multipliers: bool) -> Lane:
    bits = max(max(widths[term.word] for term in cell.terms) + len(cell.terms) - 1 for cell in cells)
    coefficients = sorted({cell.terms[0].coefficient for cell in cells})
    return Lane(cells, max(len(cell.terms) for cell in cells), form_of(coefficients, bits, multipliers))

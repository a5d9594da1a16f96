"""Stages and graphs.

A *signal* is an endless stream of words. Signal 0 is the graph's input, signal `i + 1` is written by
`stages[i]`, and the last signal is the output. A stage runs `repeats` times a frame. In each of these
*ticks* it appends `height` words to its signal and moves on by `hop = size // repeats` words in each
signal that it reads:

    out[tick * height + row] = sum of coefficient * signal[source][tick * hop + position]

over the terms of that row. Words before the start of a stream are zero.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, TypeVar

import numpy as np

from fbgen.arrays import Array, Ints
from fbgen.graph.loops import Loop

Kind = Literal["polyphase", "matrix", "lift", "recursive", "route", "twiddle", "butterfly"]
Direction = Literal["analysis", "synthesis"]
TERM_FIELDS = ("rows", "sources", "positions", "coefficients")


@dataclass(frozen=True, eq=False)
class Stage:
    """A sparse, periodic, linear map. Every kind obeys the formula above and adds a promise.

    polyphase  none: sums of products over delay lines
    matrix     constant, dense or one sparse factor of a fast transform; it may read delayed words
    lift       each row's first term is the word being lifted, with weight +1 or -1
    recursive  the only kind that reads its own signal: any of its rows, in earlier ticks
    route      at most one term a row, with weight +1 or -1
    twiddle    rotates complex words, so a row has two terms at most
    butterfly  small DFTs that only add; in a fused pass, those times twiddle factors

    The four arrays have one entry a term, sorted by row. No coefficient is zero, but a row may have no
    term. A position is below the source's hop; a negative one reaches into earlier ticks.

    `loops`, if there are any, say how the terms of a tick repeat; they cover every row once.
    """

    name: str
    kind: Kind
    height: int
    repeats: int
    rows: Ints
    sources: Ints
    positions: Ints
    coefficients: Array
    loops: tuple[Loop, ...] = field(default=(), kw_only=True)

    @property
    def size(self) -> int:
        """Words written a frame."""
        return self.height * self.repeats

    @property
    def is_fft_pass(self) -> bool:
        """Whether this is a pass of an FFT, whose iterations share twiddle factors.

        Its coefficients are rounded plainly, which keeps equal ones equal.
        """
        return bool(self.loops) and self.kind != "polyphase"

    @cached_property
    def starts(self) -> Ints:
        """Row `r` owns the terms `starts[r]:starts[r + 1]`."""
        return np.searchsorted(self.rows, np.arange(self.height + 1))

    @cached_property
    def reads(self) -> tuple[int, ...]:
        """The signals that this stage reads."""
        return tuple(np.unique(self.sources).tolist())

    @cached_property
    def is_shift(self) -> Array:
        """Marks the terms whose coefficient is plus or minus a power of two, and so needs no multiplier."""
        return np.frexp(np.abs(self.coefficients).astype(float))[0] == 0.5

    @cached_property
    def products(self) -> int:
        """Multiplications a frame. Shifts are free, and terms of one row with equal magnitude share one."""
        terms = np.stack([self.rows, np.abs(self.coefficients)])[:, ~self.is_shift]
        return np.unique(terms, axis=1).shape[1] * self.repeats


StageT = TypeVar("StageT", bound=Stage, covariant=True)


@dataclass(frozen=True, eq=False)
class Graph(Generic[StageT]):
    """Maps each frame of `input_size` words to one frame of `output_size` words. Stage names are unique."""

    input_size: int
    stages: tuple[StageT, ...]

    @cached_property
    def sizes(self) -> Ints:
        """Words a frame of each signal."""
        return np.array([self.input_size, *(stage.size for stage in self.stages)])

    @property
    def output_size(self) -> int:
        return self.stages[-1].size

    @property
    def products(self) -> int:
        """Multiplications a frame."""
        return sum(stage.products for stage in self.stages)

    def hop(self, stage: Stage, source: int) -> int:
        """Words of a signal that one tick of the stage consumes."""
        return int(self.sizes[source]) // stage.repeats

    def history(self, source: int) -> int:
        """Words from before the current frame that any stage reads of a signal."""
        return -min(
            int(stage.positions[stage.sources == source].min(initial=0)) for stage in self.stages
        )

    def unrolled(self, stage: Stage) -> tuple[Ints, Ints, Ints, Array]:
        """A stage's rows, sources, positions and coefficients for a whole frame, as if `repeats` were 1."""
        ticks = np.arange(stage.repeats)[:, None]
        rows = stage.rows + ticks * stage.height
        positions = stage.positions + ticks * (self.sizes[stage.sources] // stage.repeats)
        sources, coefficients = (
            np.tile(array, stage.repeats) for array in (stage.sources, stage.coefficients)
        )
        return rows.ravel(), sources, positions.ravel(), coefficients

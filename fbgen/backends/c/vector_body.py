"""The body of a loop nest in vectors of 32-bit lanes, for AVX2, NEON and Helium.

A vector holds one word of several iterations, or re and im of half as many. Its operations are the
small `lanes_` and `wide_` functions that each processor's template defines.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.c import adders, rounding, text
from fbgen.backends.c.adders import CONJUGATE, PLUS, ROTATIONS, UNITS, Unit
from fbgen.backends.c.kernel import Scope
from fbgen.backends.c.loop_body import TABLE, LoopBody, add_only, common_exponent
from fbgen.backends.c.nests import SUMS, Access, Nest, Step
from fbgen.backends.c.program import sum_bits
from fbgen.backends.c.scheduling import Statement, scheduled
from fbgen.fixed.model import FixedStage
from fbgen.spec.c import PathName

LANES: dict[PathName, int] = {"avx2": 8, "neon": 4, "helium": 4}
_ADDITIONS = dict(
    zip(ROTATIONS, ("add", "subtract", "add_times_j", "subtract_times_j"), strict=True)
)
_SCALAR_COST = 4  # of an iteration, beside one in a vector whose accesses all gather
_HELIUM_SPLIT = 26  # it has no 64-bit lanes, so a wide sum keeps its part above this bit apart
_HELIUM_UNROLLED_LINES = 36  # a body is repeated up to this size; twice that if its loop then goes
_ROTATION_SHIFT = 31  # the most; Helium's VQRDMLADH has just this


class NotVectorError(Exception):
    """The lanes cannot do a step's arithmetic, so the nest stays scalar."""


@dataclass(frozen=True)
class _Vector:
    name: str
    width: int  # of its words


def divided(nest: Nest, path: PathName) -> tuple[Nest | None, Nest | None]:
    """The iterations that fill whole vectors, with the best counter inside; and those left over."""
    size = 2 if nest.paired else 1
    each = LANES[path] // size

    def cost(candidate: Nest) -> float:
        scalar = candidate.counts[1] % each / candidate.counts[1]
        gathered = np.mean([access.strides[1] != size for access in candidate.accesses])
        return _SCALAR_COST * scalar + float(gathered)

    if each == 4 and nest.counts[0] % 2 == 0 and (flat := nest.flattened()):
        return flat, None
    sum_strides = {access.strides[1] for access in nest.accesses if access.signal == SUMS}
    candidates = [nest]
    if not sum_strides:  # partial sums are kept as whole vectors, so their order is fixed
        candidates.append(nest.interchanged())
        candidates += [one.sliced(one.counts[1] - 1, one.counts[1], -1) for one in candidates]
    best = min(candidates, key=cost)
    left = best.counts[1] % each
    whole = best.counts[1] - left
    if not whole or sum_strides - {1}:
        return None, nest
    return best.sliced(0, whole), best.sliced(whole, left) if left else None


def loops(scope: Scope, nest: Nest, path: PathName) -> list[str]:
    """A kernel's statements, for a nest from `divided`. It may raise NotVectorError."""
    writer = _Writer(scope, nest, path, copies=1)
    lines, remark = writer.lines(), f"Coefficients and any offsets, in vectors of {LANES[path]}."
    if path != "helium":
        return writer.body.indexed_loops(lines, "int32_t", remark)
    turns = writer.body.counts[1]
    whole = turns * len(lines) <= 2 * _HELIUM_UNROLLED_LINES
    most = turns if whole else max(_HELIUM_UNROLLED_LINES // len(lines), 1)
    copies = max(copies for copies in range(1, most + 1) if turns % copies == 0)
    writer = _Writer(scope, nest, path, copies)
    return writer.body.advancing_loops(writer.lines(), "int32_t", remark, volatile=False)


class _Writer:
    """Writes a body of `copies` vectors' worth of iterations.

    A *block* is the 2 by 2 matrix from one vector's pair of lanes to another's, in every iteration.
    """

    def __init__(self, scope: Scope, nest: Nest, path: PathName, copies: int) -> None:
        self._nest, self._lanes, self._helium = nest, LANES[path], path == "helium"
        self._tests_spacing = path == "avx2"  # in many ways, which pays only if it is constant
        self._size = 2 if nest.paired else 1  # words that an iteration has in a vector
        self._each = self._lanes // self._size  # iterations in a vector
        self._span = copies * self._each  # and in the body
        turns = nest.counts[1] // self._span
        self._copies = [nest.sliced(n * self._each, turns, self._span) for n in range(copies)]
        accesses = [access for copy in self._copies for access in copy.accesses]
        self.body = LoopBody(scope, self._copies[0].counts, accesses)
        self._loaded: dict[Access, str] = {}

    def lines(self) -> list[str]:
        size = self._size
        for copy in self._copies:
            self.body.next_iteration()
            values = [self._load(copy.loads[n : n + size]) for n in range(0, len(copy.loads), size)]
            for step in self._nest.steps:
                values += self._step(step, values)
            for n in range(0, len(copy.stores), size):
                accesses, numbers = zip(*copy.stores[n : n + size], strict=True)
                self._store(accesses, values[numbers[0] // size].name)
        return scheduled(self.body.statements, registers=0)

    def _call(self, function: str, *arguments: str | int, role: str = "sum") -> str:
        known = {statement.name for statement in self.body.statements}
        operands = tuple(str(argument) for argument in arguments if argument in known)
        wide = function.startswith("wide_") and function != "wide_round"
        expression = f"{function}({', '.join(map(str, arguments))})"
        kind, loads = "wide" if wide else "lanes", "_load" in function
        return self.body.define(role, Statement(expression, "", kind, operands, 1 + wide, 0, loads))

    def _address(self, accesses: Sequence[Access]) -> tuple[str, list[str]]:
        """How a vector's words lie: the end of the name of their load or store, and its arguments."""
        first, last, body = accesses[0], accesses[-1], self.body
        bits, (pointer, offset) = body.element_bits(first), body.place(first)
        address = text.total(pointer, body.distance(first.signal, offset))
        strided = first.signal == body.scope.program.strided
        if strided and (self._nest.in_twos or first.strides != last.strides):
            raise NotVectorError
        if first.strides != last.strides:
            offsets = np.stack([self._addresses(one) for one in accesses], axis=-1)
            return f"_listed{bits}", [address, self._column(offsets - offsets[..., :1, :1])]
        stride = first.strides[1] // self._span
        gap, step = (
            (last.start - first.start, stride) if self._nest.paired else (stride, 2 * stride)
        )
        if (gap, step) == (1, 2) and not strided:
            return str(bits), [pointer, str(offset)]
        if (gap, step) == (1, 2) and self._tests_spacing:
            return f"_strided{bits}", [address, body.distance(first.signal, 1)]
        if self._nest.in_twos:
            return f"_halves{bits}", [address, str(2 * step)]
        spacing = [body.distance(first.signal, words) for words in (gap, step)]
        return f"_spaced{bits}", [address, *spacing]

    def _addresses(self, access: Access) -> Ints:
        """By outer iteration, turn of the inner loop, and iteration within the vector."""
        outer, turn, lane = np.ogrid[: self.body.counts[0], : self.body.counts[1], : self._each]
        inner = turn * access.strides[1] + lane * access.strides[1] // self._span
        return np.asarray(access.start + outer * access.strides[0] + inner)

    def _load(self, accesses: Sequence[Access]) -> _Vector:
        (form, address), first = self._address(accesses), accesses[0]
        function = "wide_load" if form == "64" else f"lanes_load{form}"
        kept = first.signal == SUMS
        name = self._loaded[first] = self._call(function, *address, role="kept" if kept else "x")
        widths = self.body.scope.program.graph.widths
        return _Vector(name, self.body.element_bits(first) if kept else widths[first.signal])

    def _store(self, accesses: Sequence[Access], name: str) -> None:
        form, address = self._address(accesses)
        function = "wide_store" if form == "64" else f"lanes_store{form}"
        after = (self._loaded[accesses[0]],) if accesses[0] in self._loaded else ()
        line, rank = f"{function}({', '.join(address)}, {name});", self.body.rank
        self.body.statements.append(Statement(line, operands=(name,), after=after, rank=rank))

    def _weights(self, first: Ints, second: Ints) -> str:
        """A vector of weights: `first` for a word or for re, and `second` for im."""
        words = np.stack([first, second][: self._size], axis=-1)
        by_copy = words.reshape(*self.body.counts, len(self._copies), -1)
        return self._column(by_copy[:, :, self.body.rank - 1])

    def _column(self, words: Ints) -> str:
        index = self.body.column(words.reshape(*self.body.counts, self._lanes))
        return f"lanes_load32({TABLE}, {self._lanes * index})"

    def _step(self, step: Step, values: Sequence[_Vector]) -> list[_Vector]:
        stage, size = step.stage, self._size
        if not rounding.is_plain(stage) or rounding.quotient_bits(stage) > 32:
            raise NotVectorError
        operands = [values[number // size] for number in step.operands[::size]]
        carry = None if step.carry is None else values[step.carry].name
        outer, inner, results, _ = step.weights.shape
        blocks = step.weights.reshape(outer, inner, results // size, size, len(operands), size)
        blocks = blocks.transpose(2, 4, 0, 1, 3, 5)  # by result, then by operand
        blocks = blocks if self._nest.paired else blocks * np.eye(2, dtype=np.int64)
        exponents = [None if step.partial else _exponent(row) for row in blocks]
        made: dict[int, str] = {}
        for exponent in dict.fromkeys(exponents):
            members = [n for n, own in enumerate(exponents) if own == exponent]
            if exponent is not None:
                names = self._additions(step, operands, blocks[members], exponent)
            elif sum_bits(stage) == 32:
                names = self._narrow(step, operands, blocks[members], carry)
            else:
                names = [self._wide(step, operands, row, carry) for row in blocks[members]]
            made |= zip(members, names, strict=True)
        return [_Vector(made[n], stage.bits) for n in range(len(blocks))]

    def _times(self, unit: Unit, name: str) -> str:
        name = name if unit.a else self._call("lanes_swap", name)
        negated = int(unit.a + unit.b < 0), int(unit.c + unit.d < 0)
        return self._call("lanes_negate", name, *negated) if any(negated) else name

    def _shifted_left(self, name: str, count: int) -> str:
        return self._call("lanes_shift_left", name, count) if count else name

    def _network(self, rows: Sequence[dict[str, Unit]]) -> list[str]:
        def add(first: str, unit: Unit, second: str) -> str:
            if unit not in ROTATIONS:
                unit, second = unit.times(CONJUGATE), self._times(CONJUGATE, second)
            return self._call(f"lanes_{_ADDITIONS[unit]}", first, second)

        if not all(rows):
            raise NotVectorError
        return [self._times(unit, name) for unit, name in adders.shared_sums(rows, add)]

    def _additions(
        self, step: Step, operands: list[_Vector], blocks: Ints, exponent: int
    ) -> list[str]:
        signs = np.sign(blocks[:, :, 0, 0])
        by_word = signs.transpose(0, 2, 1, 3).reshape(2 * len(signs), -1)
        sums = add_only(step.stage, exponent, by_word, max(one.width for one in operands))
        if sums.bits > 32:
            raise NotVectorError
        rows = [
            {
                one.name: _unit(block)
                for one, block in zip(operands, row, strict=True)
                if block.any()
            }
            for row in signs
        ]
        totals = [self._shifted_left(total, sums.left_shift) for total in self._network(rows)]
        return [self._rounded(step.name, sums.stage, total) for total in totals]

    def _narrow(
        self, step: Step, operands: list[_Vector], blocks: Ints, carry: str | None
    ) -> list[str]:
        """Sums of 32 bits. A product that several rows need, turned or negated, is made once."""
        rows: list[dict[str, Unit]] = [{carry: PLUS} if carry else {} for _ in blocks]
        for operand, column in zip(operands, blocks.swapaxes(0, 1), strict=True):
            made: dict[bytes, tuple[str, Unit]] = {}
            for row, block in zip(rows, column, strict=True):
                if not block.any():
                    continue
                if block.tobytes() not in made:
                    name = self._product(operand.name, block)
                    made |= {
                        (np.reshape(one, (2, 2)) @ block).tobytes(): (name, one) for one in UNITS
                    }
                name, unit = made[block.tobytes()]
                row[name] = unit
        totals = self._network(rows)
        return [self._rounded(step.name, step.stage, one) if step.rounds else one for one in totals]

    def _lane_terms(self, name: str, block: Ints) -> list[tuple[str, str]]:
        """A block as products lane by lane: the vector by its diagonal, and swapped by the rest."""
        terms = []
        if block[..., [0, 1], [0, 1]].any():
            terms.append((name, self._weights(block[..., 0, 0], block[..., 1, 1])))
        if block[..., [0, 1], [1, 0]].any():
            swapped = self._call("lanes_swap", name)
            terms.append((swapped, self._weights(block[..., 0, 1], block[..., 1, 0])))
        return terms

    def _product(self, name: str, block: Ints) -> str:
        products = [self._call("lanes_multiply", *term) for term in self._lane_terms(name, block)]
        return products[0] if len(products) == 1 else self._call("lanes_add", *products)

    def _wide(self, step: Step, operands: list[_Vector], blocks: Ints, total: str | None) -> str:
        """One result whose sum needs more than 32 bits."""
        stage = step.stage
        used = [(one, block) for one, block in zip(operands, blocks, strict=True) if block.any()]
        if self._nest.paired and len(used) == 1 and (rotated := self._rotation(stage, *used[0])):
            return self._clamped(step.name, stage, rotated)
        if not (used or total) or (self._helium and not _splits(stage)):
            raise NotVectorError
        for term in (term for one, block in used for term in self._lane_terms(one.name, block)):
            start = [total] if total else []
            total = self._call("wide_multiply_add" if total else "wide_multiply", *start, *term)
        assert total
        if not step.rounds:
            return total
        quotient = self._call("wide_round", total, stage.bias, stage.shift)
        return self._clamped(step.name, stage, quotient)

    def _rotation(self, stage: FixedStage, operand: _Vector, block: Ints) -> str | None:
        """A rounded complex product, if the block is one of the operand or of its conjugate."""
        cosines, sines = block[..., 0, 0], block[..., 1, 0]
        second_column = np.stack([-sines, cosines], axis=-1)
        mirrors = np.array_equal(block[..., 1], -second_column) and operand.width < 32
        rotates = mirrors or np.array_equal(block[..., 1], second_column)
        shift, bias, up = stage.shift, stage.bias, 0
        if not (rotates and 0 < shift <= _ROTATION_SHIFT):
            return None
        if self._helium:  # its weights are fractions below 1, so a larger gain goes to the words
            up = max(int(np.abs(block).max()).bit_length() - shift, 0)
            scale = _ROTATION_SHIFT - shift - up
            if operand.width + up + mirrors > 32 or scale < 0:
                return None
            cosines, sines = cosines << scale, sines << scale
            shift, bias = _ROTATION_SHIFT, bias << (_ROTATION_SHIFT - shift)
        name = self._shifted_left(self._times(CONJUGATE if mirrors else PLUS, operand.name), up)
        return self._call("lanes_rotate", name, self._weights(cosines, sines), bias, shift)

    def _rounded(self, name: str, stage: FixedStage, total: str) -> str:
        if stage.shift:
            total = self._call("lanes_round", total, stage.bias, stage.shift)
        return self._clamped(name, stage, total)

    def _clamped(self, name: str, stage: FixedStage, quotient: str) -> str:
        if stage.saturates and stage.bits < 32:
            return self._call("lanes_saturate", quotient, stage.bits, role=f"{name}_w")
        return quotient


def _unit(signs: Ints) -> Unit:
    return Unit(*signs.ravel().tolist())


def _exponent(blocks: Ints) -> int | None:
    """`k` if every block of a result is zero, or a constant unit times `2**k`."""
    units = all(not block.any() or _unit(np.sign(block[0, 0])) in UNITS for block in blocks)
    return common_exponent(np.moveaxis(blocks, 0, 2)) if units else None


def _splits(stage: FixedStage) -> bool:
    """Whether Helium's two lanes hold a stage's sums: the upper part, and the terms' lower parts."""
    upper_fits = stage.accumulator_bits - _HELIUM_SPLIT < 32
    lower_fits = np.diff(stage.starts).max() < 1 << (31 - _HELIUM_SPLIT)
    weights_fit = np.abs(stage.coefficients).max() < 1 << (_HELIUM_SPLIT - 1)
    return bool(upper_fits and lower_fits and weights_fit)

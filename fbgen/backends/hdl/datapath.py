"""The logic of one engine: read, add pairs, multiply, sum, accumulate, round, saturate and write."""

from collections.abc import Iterator
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed, unsigned

from fbgen.backends.hdl.circuit import Tag, clamped, clamped_by_mask, delayed, named, register
from fbgen.backends.hdl.engines import Cell
from fbgen.backends.hdl.memories import Memories
from fbgen.backends.hdl.products import Form
from fbgen.backends.hdl.schedule import Schedule
from fbgen.backends.hdl.sequencer import Sequencer


class _Addend(NamedTuple):
    value: Value
    shift: int


class Datapath:
    """Every control field is stored at the time at which it is used, so none needs a delay line."""

    def __init__(self, m: Module, plan: Schedule, number: int, sequencer: Sequencer, memories: Memories) -> None:
        self._m, self._plan, self._number, self._sequencer, self._memories = m, plan, number, sequencer, memories
        self._engine, self._name, self._table = plan.engines[number], f"e{number}", sequencer.table
        self._spans = {
            row: range(plan.times.starts[row], plan.times.starts[row] + clocks)
            for row, clocks in self._engine.clocks.items()
        }
        self._issues = [time for span in self._spans.values() for time in span]

    def build(self) -> None:
        tag, _ = self._sequencer.owner(f"{self._name}_read", self._issues, writes=False)
        addends: list[_Addend] = []
        for index, lane in enumerate(self._engine.lanes):
            cells = {self._spans[cell.row][cell.clock]: cell for cell in lane.cells}
            operand = self._operand(index, cells, tag)
            weights = {time: cells[time].terms[0].coefficient if time in cells else 0 for time in self._issues}
            addends += self._products(f"{self._name}_l{index}", operand, lane.form, weights)
        self._store(self._shifted(self._accumulated(self._summed(addends))))

    def _operand(self, index: int, cells: dict[int, Cell], tag: Tag) -> Value:
        engine, lane, name = self._engine, self._engine.lanes[index], f"{self._name}_l{index}"
        words = [self._word(index, place, cells, tag) for place in range(lane.ports)]
        if lane.ports == 1:
            return delayed(self._m, f"{name}a", words[0], engine.multiply_at - engine.select_at - 1)
        differs = {
            time + engine.select_at + 1: int(cell.terms[0].coefficient != cell.terms[1].coefficient)
            for time, cell in cells.items()
            if len(cell.terms) == 2
        }
        subtract, shape = self._table.field(f"{name}_subtract", unsigned(1), differs), signed(lane.form.operand_bits)
        second = words[1] ^ subtract.replicate(len(words[1])).as_signed()
        total = Cat(1, words[0]).as_signed() + Cat(subtract, second).as_signed()  # the low bit carries the negation's 1
        return register(self._m, f"{name}_pair", total[1:].as_signed(), shape)

    def _word(self, index: int, place: int, cells: dict[int, Cell], tag: Tag) -> Value:
        engine, name = self._engine, f"{self._name}_l{index}{'ab'[place]}"
        terms = {time: cell.terms[place] for time, cell in cells.items() if place < len(cell.terms)}
        outputs = self._memories.read((self._number, index, place), name, terms, self._table, tag)
        held = {bus: delayed(self._m, f"{name}_bus{bus}", word, engine.block_ram) for bus, word in outputs.items()}
        buses = {time + engine.select_at: self._plan.buses[terms[time].word] if time in terms else -1 for time in cells}
        word = self._table.selector(f"{name}_bus", buses)(lambda bus: held.get(bus, Const(0, signed(1))))
        return register(self._m, name, word)

    def _products(self, name: str, operand: Value, form: Form, weights: dict[int, int]) -> Iterator[_Addend]:
        m, table = self._m, self._table
        weights = {time + self._engine.multiply_at: weight for time, weight in weights.items()}
        if form.tiles:
            factors = {time: form.factors.get(weight, 0) for time, weight in weights.items()}
            factor = self._coefficient(f"{name}_coefficient", form.factor_bits, factors)
            for number, (one, other) in enumerate(form.tiles):
                short, long = sorted((_limb(operand, one), _limb(factor, other)), key=len)
                product = Mux(short, long, 0) if len(short) == 1 else long * short
                yield _Addend(register(m, f"{name}_product{number}", product), form.scale + one.start + other.start)
        negated = -operand
        for place in range(form.places):
            digits = {time: form.digits[weight][place] if weight else 0 for time, weight in weights.items()}
            signs = {time: (digit > 0) - (digit < 0) for time, digit in digits.items()}
            shifts = {time: abs(digit).bit_length() - 1 for time, digit in digits.items() if digit}
            least = min(shifts.values())
            word = table.selector(f"{name}_sign{place}", signs)({1: operand, -1: negated, 0: Const(0, signed(1))}.get)
            options = {shift: word.shift_left(shift - least) for shift in set(shifts.values())}
            digit = table.selector(f"{name}_shift{place}", shifts)(options.get)
            yield _Addend(register(m, f"{name}_digit{place}", digit), least)

    def _coefficient(self, name: str, bits: int, factors: dict[int, int]) -> Value:
        """Lanes share the table's equal columns. Several multipliers lie far apart, so each takes a copy of its own."""
        lanes = (lane for engine in self._plan.engines for lane in engine.lanes)
        if sum(bool(lane.form.blocks) for lane in lanes) < 2 or len(set(factors.values())) == 1:
            return self._table.field(name, signed(bits), factors)
        early = self._table.field(f"{name}_next", signed(bits), {time - 1: one for time, one in factors.items()})
        own = register(self._m, name, early)
        own.attrs["keep"] = 1
        return own

    def _summed(self, addends: list[_Addend]) -> Value:
        level, depth = sorted(addends, key=lambda addend: addend.shift), 0
        while len(level) > 1:
            depth, pairs, level = depth + 1, [level[start : start + 2] for start in range(0, len(level), 2)], []
            for number, ((total, shift), *others) in enumerate(pairs):
                for value, higher in others:
                    total = total + value.shift_left(higher - shift)
                kept = max(self._engine.sum_bits - shift, 1)
                total = total[:kept].as_signed() if len(total) > kept else total
                level.append(_Addend(register(self._m, f"{self._name}_sum{depth}_{number}", total), shift))
        return level[0].value.shift_left(level[0].shift)

    def _accumulated(self, addend: Value) -> Value:
        """The running sum is loaded with the bias a clock ahead of each row, which takes no multiplexer."""
        m, name, shape = self._m, self._name, signed(self._engine.sum_bits)
        ahead = self._engine.accumulate_at - 1
        biases = {span[0] + ahead: row.rounding.bias for row, span in self._spans.items()}
        bias = self._table.field(f"{name}_bias", shape, biases)
        loads = {time + ahead: int(time + ahead in biases) for time in self._issues}
        load = self._table.field(f"{name}_load", unsigned(1), loads)
        running = Signal(shape, name=f"{name}_accumulator", reset_less=True)
        total = named(m, f"{name}_next", running + addend, shape)
        m.d.sync += running.eq(Mux(load, bias, total))
        return register(m, f"{name}_total", total)

    def _shifted(self, total: Value) -> Value:
        def option(key: tuple[int, bool]) -> Value:
            shift, even = key
            word = total[shift:]
            return (Cat(word[0] & total[:shift].any(), word[1:]) if even else word).as_signed()

        engine = self._engine
        keys = {
            span[-1] + engine.accumulate_at + 1: (row.rounding.shift, row.rounding.ties_to_even)
            for row, span in self._spans.items()
        }
        word = self._table.selector(f"{self._name}_shift", keys)(option)
        bits = max(row.rounding.sum_bits - row.rounding.shift for row in self._spans)
        keep = register if engine.shifts_vary else named
        return keep(self._m, f"{self._name}_shifted", word, signed(bits))

    def _store(self, word: Value) -> None:
        name, sequencer = self._name, self._sequencer
        times = {row.word: self._plan.times.writes[row.word] for row in self._spans}
        if any(row.rounding.saturates and row.rounding.bits < len(word) for row in self._spans):
            word = self._saturated(word, {times[row.word]: row.rounding.bits for row in self._spans})
        word = register(self._m, f"{name}_word", Mux(sequencer.clearing, 0, word), signed(self._engine.word_bits))
        tag, valid = sequencer.owner(f"{name}_write", list(times.values()), writes=True)
        bus = self._plan.interface.source.per_beat + self._number
        self._memories.write(bus, word, times, self._table, tag, valid, sequencer.clearing)

    def _saturated(self, word: Value, lengths: dict[int, int]) -> Value:
        if len(distinct := set(lengths.values())) == 1:
            return clamped(self._m, self._name, word, distinct.pop())
        masks = {time: (-1 << bits - 1) % (1 << len(word) - 1) for time, bits in lengths.items()}
        excess = self._table.field(f"{self._name}_excess", unsigned(len(word) - 1), masks)
        return clamped_by_mask(self._m, self._name, word, excess)


def _limb(value: Value, bits: range) -> Value:
    part = value[bits.start : bits.stop]
    return part.as_signed() if bits.stop == len(value) else part

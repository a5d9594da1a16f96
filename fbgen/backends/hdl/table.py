"""Control words in a ROM."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from math import ceil
from typing import Any, NamedTuple, TypeVar

import numpy as np
from amaranth import Cat, Const, Module, Shape, Signal, Value, unsigned
from amaranth.lib.memory import Memory

from fbgen.arrays import Array, Ints
from fbgen.backends.hdl.circuit import delayed, pick, register

Key = TypeVar("Key")

SMALL_TABLE = 32  # entries; a longer table is taken to lie in block RAM, whose output needs a register
BANKED_LATENCY = 3  # of a table that may span many blocks
_BLOCK_WIDTHS = {2048: 9, 1024: 18}  # of an 18-kilobit block, by depth


def table_latency(depth: int) -> int:
    return 1 if depth <= SMALL_TABLE else 2


class Field(NamedTuple):
    signal: Signal
    entries: Ints
    cared: Array
    address: bool


class Table:
    """Collects fields, each with a value for some of the times modulo `depth`, and then builds one ROM.

    The ROM holds no constant bit, and no two bits that always agree.
    """

    def __init__(self, m: Module, name: str, depth: int, latency: int | None = None) -> None:
        self.latency = latency or table_latency(depth)
        self._m, self._name, self._depth = m, name, depth
        self._fields: list[Field] = []

    def field(
        self, name: str, shape: Shape, values: Mapping[int, int], default: int | None = None, *, address: bool = False
    ) -> Value:
        """The value at other times is `default`, or does not matter if that is None."""
        slots = np.fromiter(values, np.int64) % self._depth
        entries, cared = np.full(self._depth, default or 0, np.int64), np.full(self._depth, default is not None)
        entries[slots], cared[slots] = list(values.values()), True
        if np.all(entries[cared] == entries[cared][0]):
            return Const(int(entries[cared][0]), shape)
        self._fields.append(Field(Signal(shape, name=name), entries, cared, address))
        return self._fields[-1].signal

    def flag(self, name: str, times: Any) -> Value:
        """High at these times only."""
        return self.field(name, unsigned(1), dict.fromkeys(times, 1), default=0)

    def selector(self, name: str, keys: Mapping[int, Key]) -> Callable[[Callable[[Key], Any]], Value]:
        """A multiplexer: given a function of the key, it gives that function's value for the key of each time."""
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
        shape = unsigned(max((len(numbers) - 1).bit_length(), 1))
        index = self.field(name, shape, {time: numbers[key] for time, key in keys.items()})
        return lambda option: pick(index, [option(key) for key in numbers])

    def build(self, index: Value | None, enables: Sequence[Any] = (1, 1)) -> None:
        """Fields show the entry at `index`, `latency` stages later."""
        if not self._fields:
            return
        m, numbers = self._m, dict[bytes, int]()

        def column(field: Field, bit: int) -> Const | int:
            bits = (field.entries >> bit & 1).astype(np.uint8)
            seen = bits[field.cared]
            return (
                Const(int(seen[0]), 1) if np.all(seen == seen[0]) else numbers.setdefault(bits.tobytes(), len(numbers))
            )

        layouts = [[column(field, bit) for bit in range(len(field.signal))] for field in self._fields]
        columns = np.array([np.frombuffer(bits, np.uint8) for bits in numbers])
        if self.latency == BANKED_LATENCY:
            word = self._banked(columns, Value.cast(index))
        else:
            word = self._rom(columns, index, enables)
        m.d.comb += [field.signal.eq(Cat(_runs(word, bits))) for field, bits in zip(self._fields, layouts, strict=True)]

    def _rom(self, columns: Array, index: Value | None, enables: Sequence[Any] = (1, 1)) -> Value:
        m, (width, depth) = self._m, columns.shape
        rom = m.submodules[f"{self._name}_rom"] = Memory(shape=width, depth=depth, init=_words(columns))
        port = rom.read_port()
        m.d.comb += [port.addr.eq(index), port.en.eq(enables[0])]
        return port.data if self.latency == 1 else register(m, f"{self._name}_word", port.data, enable=enables[1])

    def _banked(self, columns: Array, index: Value) -> Value:
        """A deep table lies in banks side by side, and one is chosen after the register.

        Left to synthesis, that multiplexer would sit straight on the slow outputs of the blocks.
        """
        m, name, width = self._m, self._name, len(columns)
        depth = min(_BLOCK_WIDTHS, key=lambda size: ceil(ceil(self._depth / size) * width / _BLOCK_WIDTHS[size]))
        if self._depth <= depth:
            return register(m, f"{name}_chosen", self._rom(columns, index))
        banks = np.split(np.pad(columns, [(0, 0), (0, -self._depth % depth)]), ceil(self._depth / depth), axis=1)
        bits = depth.bit_length() - 1
        words = self._rom(np.vstack(banks), index[:bits])
        bank = delayed(m, f"{name}_bank", index[bits:], BANKED_LATENCY - 1)
        return register(m, f"{name}_chosen", pick(bank, [words.word_select(n, width) for n in range(len(banks))]))


def _runs(word: Value, bits: list[Const | int]) -> Iterator[Value]:
    """A field's bits, with neighbouring columns as one slice."""
    for step, run in groupby(enumerate(bits), lambda item: None if isinstance(item[1], Const) else item[1] - item[0]):
        places, own = zip(*run, strict=True)
        yield Const.cast(Cat(own)) if step is None else word[step + places[0] : step + places[-1] + 1]


def _words(columns: Array) -> list[int]:
    return [int.from_bytes(entry.tobytes(), "little") for entry in np.packbits(columns.T, axis=1, bitorder="little")]

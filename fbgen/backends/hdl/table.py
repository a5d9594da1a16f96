"""Control words in a ROM."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
from amaranth import Cat, Const, Module, Shape, Signal, Value, unsigned
from amaranth.lib.memory import Memory

from fbgen.arrays import Array
from fbgen.backends.hdl.circuit import pick, register

Key = TypeVar("Key")

SMALL_TABLE = 32  # entries; a longer table is taken to lie in block RAM, whose output needs a register


def table_latency(depth: int) -> int:
    return 1 if depth <= SMALL_TABLE else 2


class Table:
    """Collects fields, each with a value for some of the times modulo `depth`, and then builds one ROM.

    The ROM holds no constant bit, and no two bits that always agree.
    """

    def __init__(self, m: Module, name: str, depth: int) -> None:
        self.latency = table_latency(depth)
        self._m, self._name, self._depth = m, name, depth
        self._columns: dict[bytes, int] = {}
        self._fields: list[tuple[Signal, list[Const | int]]] = []

    def field(self, name: str, shape: Shape, values: Mapping[int, int], default: int | None = None) -> Value:
        """The value at other times is `default`, or does not matter if that is None."""
        slots = np.fromiter(values, np.int64) % self._depth
        entries = np.full(self._depth, default or 0, np.int64)
        entries[slots] = list(values.values())
        cared = entries[slots] if default is None else entries
        if np.all(cared == cared[0]):
            return Const(int(cared[0]), shape)
        bits: list[Const | int] = []
        for bit in range(shape.width):
            seen = cared >> bit & 1
            bits.append(Const(int(seen[0]), 1) if np.all(seen == seen[0]) else self._column(entries >> bit & 1))
        self._fields.append((Signal(shape, name=name), bits))
        return self._fields[-1][0]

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
        if not self._columns:
            return
        m = self._m
        columns = np.array([np.frombuffer(column, np.uint8) for column in self._columns])
        rom = m.submodules[f"{self._name}_rom"] = Memory(shape=len(columns), depth=self._depth, init=_words(columns))
        port = rom.read_port()
        m.d.comb += [port.addr.eq(index), port.en.eq(enables[0])]
        word = port.data if self.latency == 1 else register(m, f"{self._name}_word", port.data, enable=enables[1])
        for signal, bits in self._fields:
            m.d.comb += signal.eq(Cat(_runs(word, bits)))

    def _column(self, bits: Array) -> int:
        return self._columns.setdefault(bits.astype(np.uint8).tobytes(), len(self._columns))


def _runs(word: Value, bits: list[Const | int]) -> Iterator[Value]:
    """A field's bits, with neighbouring columns as one slice."""
    for step, run in groupby(enumerate(bits), lambda item: None if isinstance(item[1], Const) else item[1] - item[0]):
        places, own = zip(*run, strict=True)
        yield Const.cast(Cat(own)) if step is None else word[step + places[0] : step + places[-1] + 1]


def _words(columns: Array) -> list[int]:
    return [int.from_bytes(entry.tobytes(), "little") for entry in np.packbits(columns.T, axis=1, bitorder="little")]

"""Control words in a ROM."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np
from amaranth import Cat, Const, Module, Shape, Signal, Value, unsigned
from amaranth.lib.memory import Memory

from fbgen.arrays import Array, Ints
from fbgen.backends.hdl.circuit import pick, register

Key = TypeVar("Key")

SMALL_TABLE = 32  # entries; a longer table is taken to lie in block RAM, whose output needs a register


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
        rom = m.submodules[f"{self._name}_rom"] = Memory(shape=len(columns), depth=self._depth, init=_words(columns))
        port = rom.read_port()
        m.d.comb += [port.addr.eq(index), port.en.eq(enables[0])]
        word = port.data if self.latency == 1 else register(m, f"{self._name}_word", port.data, enable=enables[1])
        m.d.comb += [field.signal.eq(Cat(_runs(word, bits))) for field, bits in zip(self._fields, layouts, strict=True)]


def _runs(word: Value, bits: list[Const | int]) -> Iterator[Value]:
    """A field's bits, with neighbouring columns as one slice."""
    for step, run in groupby(enumerate(bits), lambda item: None if isinstance(item[1], Const) else item[1] - item[0]):
        places, own = zip(*run, strict=True)
        yield Const.cast(Cat(own)) if step is None else word[step + places[0] : step + places[-1] + 1]


def _words(columns: Array) -> list[int]:
    return [int.from_bytes(entry.tobytes(), "little") for entry in np.packbits(columns.T, axis=1, bitorder="little")]

"""The memories of a core, and the logic that writes a bus into them and reads a port from them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Signal, Value, signed, unsigned
from amaranth.lib.memory import Memory

from fbgen.backends.hdl.circuit import Tag, plus, register
from fbgen.backends.hdl.rows import Term
from fbgen.backends.hdl.schedule import Port, Schedule
from fbgen.backends.hdl.storage import Store
from fbgen.backends.hdl.table import Table

# No schedule uses a word that is read in the clock in which its cell is written, so tools need add no bypass.
_ATTRIBUTES = {"no_rw_check": 1}


class _Cells(NamedTuple):
    """The ports of one store. A store of one word is a register, and has no addresses."""

    write_enable: Value
    write_data: Value
    write_address: Value | None
    read_enable: Value
    read_data: Value
    read_address: Value | None


class Memories:
    """Addresses are registered, so a word moves one clock after the time of its entry in a table."""

    def __init__(self, m: Module, plan: Schedule) -> None:
        self._m, self._plan = m, plan
        self._listeners: dict[int, list[Store]] = defaultdict(list)
        self._names: dict[Store, str] = {}
        for (engine, lane, place), stores in plan.stores.items():
            for store in stores:
                reader = f"out{lane}" if engine < 0 else f"e{engine}_l{lane}{'ab'[place]}"
                self._names[store] = f"{reader}_bus{store.bus}"
                self._listeners[store.bus].append(store)
        self._cells = {store: self._build(store, name) for store, name in self._names.items()}

    def write(
        self, bus: int, word: Value, times: Mapping[int, int], table: Table, tag: Tag, valid: Value, clear: Value
    ) -> None:
        """Store each word that `times` names, in every memory that wants it. With `clear`, store on every clock."""
        m = self._m
        shared: dict[Any, tuple[Value, Value]] = {}
        for store in self._listeners[bus]:
            name, key = self._names[store], (store.depth, *store.cells.items())
            if key not in shared:
                cells = {times[word]: cell for word, cell in store.cells.items()}
                enable = register(m, f"{name}_write", table.flag(f"{name}_wanted", cells) & valid | clear)
                shared[key] = enable, self._address(f"{name}_write", store.depth, cells, table, tag)
            enable, address = shared[key]
            ports = self._cells[store]
            m.d.comb += [ports.write_enable.eq(enable), ports.write_data.eq(word)]
            if ports.write_address is not None:
                m.d.comb += ports.write_address.eq(_within(store, address, tag))

    def read(
        self, port: Port, name: str, terms: Mapping[int, Term], table: Table, tag: Tag, enables: Sequence[Any] = (1, 1)
    ) -> dict[int, Value]:
        """The output of the memory on each bus. It holds a term's word two stages after the term's time."""
        stores = {store.bus: store for store in self._plan.stores[port]}
        depth = max(store.depth for store in stores.values())
        cells = {}
        for time, (word, lag, _) in terms.items():
            store = stores[self._plan.buses[word]]
            cells[time] = (store.cells[word] - lag) % store.depth
        address = self._address(f"{name}_read", depth, cells, table, tag, enables[0])
        for store in stores.values():
            ports = self._cells[store]
            self._m.d.comb += ports.read_enable.eq(enables[1])
            if ports.read_address is not None:
                self._m.d.comb += ports.read_address.eq(_within(store, address, tag))
        return {bus: self._cells[store].read_data for bus, store in stores.items()}

    def _address(
        self, name: str, depth: int, cells: Mapping[int, int], table: Table, tag: Tag, enable: Value | None = None
    ) -> Value:
        """The cell, with the channel above it."""
        bits = depth.bit_length() - 1
        parts = (
            [plus(tag.frame[:bits], table.field(f"{name}_cell", unsigned(bits), cells, address=True))] if bits else []
        )
        parts += [] if tag.channel is None else [tag.channel]
        return register(self._m, f"{name}_address", Cat(parts), enable=enable) if parts else Const(0)

    def _build(self, store: Store, name: str) -> _Cells:
        m, shape, depth = self._m, signed(store.bits), store.depth * self._plan.interface.channels
        if depth == 1:
            write, read, data = Signal(name=f"{name}_we"), Signal(name=f"{name}_re"), Signal(shape, name=f"{name}_in")
            held = register(m, name, data, enable=write)
            return _Cells(write, data, None, read, register(m, f"{name}_data", held, enable=read), None)
        memory = m.submodules[name] = Memory(shape=shape, depth=depth, init=[], attrs=_ATTRIBUTES)
        writer, reader = memory.write_port(), memory.read_port()
        return _Cells(writer.en, writer.data, writer.addr, reader.en, reader.data, reader.addr)


def _within(store: Store, address: Value, tag: Tag) -> Value:
    cell = address[: store.depth.bit_length() - 1]
    return cell if tag.channel is None else Cat(cell, address[-len(tag.channel) :])

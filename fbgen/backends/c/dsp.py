"""Stages for the Arm DSP extension: dual and long multiply-accumulates, fed by double and multiple loads.

Coefficients lie in one table in the order of their use, and arrive four registers at a time.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fbgen.arrays import Ints
from fbgen.backends.c import rounding, text
from fbgen.backends.c.kernel import Scope
from fbgen.backends.c.looped import per_row
from fbgen.backends.c.program import Program, sum_bits
from fbgen.backends.c.rounding import Value
from fbgen.backends.c.tiles import RESIDENT, Load, Tile, tiles

_MOST_TERMS = 50_000
_MOST_STATEMENTS = 900  # of a stage that loops
_LOOP_LOADS = 4  # an inner loop's body
_REACH = {1: (-255, 4095), 2: (-1020, 1020)}  # bytes that a single and a double load can add to a pointer
_BARRIER = "FINISH_STORES();"


def suits(program: Program, signal: int, unrolled: bool) -> bool:
    """Whether a stage has words of one type, and sums that portable additions and shifts would not do as well."""
    stage = program.stage(signal)
    multiplies = len(stage.rows) < 2 * np.count_nonzero(~stage.is_shift)
    long = len(stage.rows) >= 4 * stage.height and (program.operand_bits(signal) == 16 or not unrolled)
    return bool(program.operand_bits(signal) and (multiplies or long) and len(stage.rows) <= _MOST_TERMS)


def cut(program: Program, signal: int, addresses: Ints, fill: bool = False) -> list[Tile]:
    stage = program.stage(signal)
    return tiles(stage, addresses, 2 if program.operand_bits(signal) == 16 else 1, 128 // sum_bits(stage), fill)


@dataclass(eq=False)
class Writer:
    """The statements of one tick. Signals in `packed` are locals that only dual multiplications read."""

    scope: Scope
    packed: frozenset[int] = frozenset()
    lines: list[str] = field(default_factory=list)
    weights: list[int] = field(default_factory=list)
    _orders: dict[int, list[int]] = field(default_factory=dict)  # the rows of each packed signal, as they came
    _registers: set[str] = field(default_factory=set)
    _fetch: tuple[list[str], int, int] = ([], 0, 4)  # the latest coefficient load: its lines, its place, how many

    def unrolled(self, signal: int) -> None:
        """Add a stage, with a statement for every multiplication."""
        scope, stage = self.scope, self.scope.program.stage(signal)
        addresses = scope.addresses(signal)
        for source in self.packed.intersection(stage.reads):
            own = stage.sources == source
            addresses[own] = np.argsort(self._orders[source])[addresses[own]]
        if any(source not in scope.local for source in stage.reads):
            self.lines.append(_BARRIER)
        waiting: list[tuple[int, Value]] = []
        for tile in cut(scope.program, signal, addresses):
            sums = [f"{scope.program.names[signal]}_s{row}" for row in tile.rows]
            for index in self._tile(self.lines, signal, tile, sums, {}, loops=False):
                waiting = self._finish(signal, [*waiting, (tile.rows[index], Value(sums[index], sum_bits(stage)))])
        self._finish(signal, waiting, last=True)

    def looped(self, signal: int) -> bool:
        """Add a stage as loops over alike tiles, unless its tiles are too unlike for that."""
        scope = self.scope
        classes = defaultdict(list)
        for tile in cut(scope.program, signal, scope.addresses(signal), fill=True):
            origins = _origins(tile)
            shape = tuple((load.source, load.address - origins[load.source], load.pattern) for load in tile.loads)
            classes[len(tile.rows), shape].append(tile)
        self.lines.append(_BARRIER)
        for alike in classes.values():
            self.lines += self._class(signal, alike)
            if len(self.lines) > _MOST_STATEMENTS:
                return False
        return True

    def tick(self) -> list[str]:
        """All the statements, with the declarations that they need."""
        if not self.weights:
            return self.lines
        remark = "Coefficients in the order of use; two 16-bit ones share a word, the first in its low half."
        table = self.scope.table(self.scope.written[0], "stream", self.weights, remark, "uint32_t", "0x{:08x}")
        registers = ", ".join(sorted(self._registers))
        return [f"const uint32_t *weights = {table};", f"int32_t {registers};", *self.lines]

    def _class(self, signal: int, alike: Sequence[Tile]) -> list[str]:
        scope, stage, model = self.scope, self.scope.program.stage(signal), alike[0]
        lines, bases = [], {}
        for source, origin in _origins(model).items():
            starts = [_origins(tile)[source] for tile in alike]
            index = per_row(scope, signal, starts, "starts", "Where each tile reads.", "tile")
            name = f"from{len(bases) or ''}"
            lines.append(f"const {scope.program.element(source)} *const {name} = &{scope.pointer(source)}[{index}];")
            bases[source] = name, origin
        targets = scope.layouts[signal].address([tile.rows for tile in alike]).T
        sums = [f"sum{index}" for index in range(len(model.rows))]
        self._flush()
        first = ""
        for index in self._tile(lines, signal, model, sums, bases, loops=True):
            distances = set((targets[index] - targets[0]).tolist())
            if first and len(distances) == 1:
                place = text.total(first, distances.pop())
            else:
                place = per_row(scope, signal, targets[index].tolist(), "targets", "Where each tile writes.", "tile")
                first = first or place
            target = scope.element(signal, place)
            word = rounding.word(stage, Value(sums[index], sum_bits(stage)))
            lines.append(f"{target.text} = {word.to(target.bits).text};")
        for tile in alike[1:]:
            self.weights += [weight for _, _, weight in _products(tile.loads, _resident(tile))]
        self._flush()
        return text.loop("tile", len(alike), lines) if len(alike) > 1 else text.block("", lines)

    def _tile(
        self, lines: list[str], signal: int, tile: Tile, sums: list[str], bases: dict[int, tuple[str, int]], loops: bool
    ) -> Iterator[int]:
        """Write the sums of a tile, yielding the index of each row as soon as its sum is whole."""
        stage = self.scope.program.stage(signal)
        started: set[int] = set()

        def start(index: int) -> None:
            if index not in started:
                lines.append(f"int{sum_bits(stage)}_t {sums[index]} = {stage.bias};")
                started.add(index)

        def multiply(into: list[str], index: int, operand: str, weight: int) -> None:
            kind = "dual" if self.scope.program.operand_bits(signal) == 16 else "single"
            register, known = self._weight(into, weight), index in started
            head = sums[index] if known else f"int{sum_bits(stage)}_t {sums[index]}"
            into.append(
                f"{head} = {kind}_mac{sum_bits(stage)}({sums[index] if known else stage.bias}, {operand}, {register});"
            )
            started.add(index)

        def stream(into: list[str], loads: Sequence[Load], places: dict[int, tuple[str, int]]) -> None:
            for load in loads:
                operands = self._load(into, load, 0, places)
                for index, operand, weight in _products([load], False):
                    multiply(into, index, operands[operand], weight)

        if _resident(tile):
            operands: list[str] = []
            for load in tile.loads:
                operands += self._load(lines, load, len(operands), bases)
            products = _products(tile.loads, True)
            for index in range(len(tile.rows)):
                for _, operand, weight in (product for product in products if product[0] == index):
                    multiply(lines, index, operands[operand], weight)
                start(index)
                yield index
            return
        for loads in _stretches(tile.loads) if loops else [tile.loads]:
            rounds = len(loads) // _LOOP_LOADS if loops and len(loads) >= 3 * _LOOP_LOADS else 0
            if rounds:
                for index in range(len(tile.rows)):
                    start(index)
                source, distance = loads[0].source, loads[_LOOP_LOADS].address - loads[0].address
                base, origin = bases[source]
                offset = text.total(text.scaled(distance, "part"), loads[0].address - origin)
                body = [f"const {self.scope.program.element(source)} *const run = &{base}[{offset}];"]
                self._flush()
                stream(body, loads[:_LOOP_LOADS], {source: ("run", loads[0].address)})
                self.weights += [weight for *_, weight in _products(loads[_LOOP_LOADS : rounds * _LOOP_LOADS], False)]
                self._flush()
                lines += text.loop("part", rounds, body)
            stream(lines, loads[rounds * _LOOP_LOADS :], bases)
        yield from range(len(tile.rows))

    def _load(self, lines: list[str], load: Load, first: int, bases: dict[int, tuple[str, int]]) -> list[str]:
        """Bring a load's operands into registers, and name them."""
        scope, source = self.scope, load.source
        words = 32 // scope.program.containers[source]
        addresses = [load.address + words * n for n in range(len(load.weights))]
        if source in self.packed:
            return [f"{scope.program.names[source]}_p{address // 2}" for address in addresses]
        if source in scope.local and words == 1:
            return [scope.variable(source, address).text for address in addresses]
        names = [f"v{first + n}" for n in range(len(addresses))]
        self._registers.update(names)
        if source in scope.local:
            needed = scope.local[source]
            for name, address in zip(names, addresses, strict=True):
                halves = [scope.variable(source, row).text if row in needed else "0" for row in (address, address + 1)]
                lines.append(f"{name} = PACK({halves[0]}, {halves[1]}, 16);")
            return names
        pointer, origin = bases.get(source) or (scope.pointer(source), 0)
        double = len(names) == 2 and (words == 1 or (source > 0 and scope.step(source) // scope.ticks % 2 == 0))
        for targets, address in (
            [(names, load.address)] if double else zip(([name] for name in names), addresses, strict=True)
        ):
            offset, size = address - origin, 4 // words
            lowest, highest = _REACH[len(targets)]
            anchor = 0 if lowest <= offset * size <= highest else offset - offset % (1024 // size)
            lines.append(f"LOAD{len(targets)}({', '.join(targets)}, {text.total(pointer, anchor)}, {offset - anchor});")
        return names

    def _weight(self, lines: list[str], weight: int) -> str:
        """The register that holds the stream's next word; the latest load grows to fetch it, or a new one starts."""
        owner, place, count = self._fetch
        if count == 4:
            owner, place, count = lines, len(lines), 0
            lines.append("")
        owner[place] = f"FETCH{count + 1}(weights, {', '.join(f'c{n}' for n in range(count + 1))});"
        self._fetch = owner, place, count + 1
        self._registers.add(f"c{count}")
        self.weights.append(weight)
        return f"c{count}"

    def _flush(self) -> None:
        self._fetch = [], 0, 4

    def _finish(self, signal: int, waiting: list[tuple[int, Value]], last: bool = False) -> list[tuple[int, Value]]:
        """Round and store whole sums, two in one word where possible. Returns the one that waits for a partner."""
        scope, stage = self.scope, self.scope.program.stage(signal)
        if signal in self.packed:
            if len(waiting) < 2 and not (last and waiting):
                return waiting
            order = self._orders.setdefault(signal, [])
            name = f"{scope.program.names[signal]}_p{len(order) // 2}"
            self.lines.append(f"const int32_t {name} = {self._pack(signal, waiting[0][1], waiting[-1][1])};")
            order += [row for row, _ in waiting]
            return []
        narrow = scope.program.containers[signal] == 16 and sum_bits(stage) == 32
        plain = not (stage.saturates or stage.ties_to_even or signal in scope.local or signal == scope.program.strided)
        if waiting and narrow and plain:
            low, high = scope.layouts[signal].address([waiting[0][0], waiting[-1][0]]).tolist()
            if high == low + 1:
                place = text.total(scope.pointer(signal), low)
                self.lines.append(f"store_pair({place}, {self._pack(signal, waiting[0][1], waiting[1][1])});")
                return []
            if len(waiting) == 1 and not last and scope.layouts[signal].natural:
                return waiting
        for row, biased in waiting:
            unread = signal in scope.local and row not in scope.local[signal]
            self.lines.append(
                f"(void){biased.text};" if unread else scope.store(signal, row, rounding.word(stage, biased))
            )
        return []

    def _pack(self, signal: int, low: Value, high: Value) -> str:
        stage = self.scope.program.stage(signal)
        if low.bits == 32 and not (stage.saturates or stage.ties_to_even):
            if stage.shift < 16:
                return f"PACK({rounding.shifted(stage, low).text}, {high.text}, {16 - stage.shift})"
            upper = high.text if stage.shift == 16 else f"{high.text} >> {stage.shift - 16}"
            return f"PACK_DOWN({low.text}, {stage.shift}, {upper})"
        return f"PACK({rounding.word(stage, low).to(32).text}, {rounding.word(stage, high).to(32).text}, 16)"


def _resident(tile: Tile) -> bool:
    return sum(len(load.weights) for load in tile.loads) <= RESIDENT


def _origins(tile: Tile) -> dict[int, int]:
    """The lowest address that a tile reads of each signal."""
    return {load.source: load.address for load in reversed(tile.loads)}


def _products(loads: Sequence[Load], by_row: bool) -> list[tuple[int, int, int]]:
    """The row, operand and coefficients of each multiplication, in the order of execution."""
    columns = [column for load in loads for column in load.weights]
    products = [
        (row, operand, weight)
        for operand, column in enumerate(columns)
        for row, weight in enumerate(column)
        if weight is not None
    ]
    return sorted(products) if by_row else products


def _stretches(loads: Sequence[Load]) -> list[Sequence[Load]]:
    """Cut loads where their signal, pattern or spacing changes."""
    stretches: list[list[Load]] = []
    for load in loads:
        last = stretches[-1] if stretches else []
        alike = last and (last[0].source, last[0].pattern) == (load.source, load.pattern)
        if alike and (len(last) == 1 or load.address - last[-1].address == last[1].address - last[0].address):
            last.append(load)
        else:
            stretches.append([load])
    return list(stretches)

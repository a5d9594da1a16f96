"""Takes each group of stages through lowering, its transformations and instruction selection."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from fbgen.backends.c.form.expressions import operation
from fbgen.backends.c.form.nests import Nest
from fbgen.backends.c.form.statements import If, Statement, do
from fbgen.backends.c.lowering import loops
from fbgen.backends.c.lowering.bytes import LookUp
from fbgen.backends.c.lowering.layout import Placed
from fbgen.backends.c.lowering.tiles import Terms, Tile, row_groups
from fbgen.backends.c.schedule import Schedule
from fbgen.backends.c.selection import (
    along_ticks,
    copying,
    gathers,
    look_up,
    scalar,
    shuffles,
    sparse,
    vector,
)
from fbgen.backends.c.selection.kernel import STRIDE, Kernel, Scope, over_ticks
from fbgen.backends.c.transforms import rolling, sections, sliding
from fbgen.backends.c.transforms.counters import interchanged, sliced
from fbgen.backends.c.transforms.fusing import fused, unrolled

_MOST_COPIES = 8
# A section takes this many ticks a turn, if a block has four such turns.
_SECTION_TICKS = 4
# A reduction on a core takes this many units a turn.
_REDUCED_UNITS = 8
# The loops of a large stage on a core may have as many products as this many straight stages.
_ROLLED_STAGES = 2.25
# A kernel has at most this many loops over tiles, since a debug build keeps all their words on the stack.
_MOST_LOOPS = 8


def kernels(schedule: Schedule, placed: Placed, group: list[int]) -> list[Kernel]:
    """Return the kernels of some stages, in the order in which they must run."""
    program, first = schedule.program, group[0]
    looped = bool(program.stage(group[-1]).loops)
    core = schedule.target.core if looped else schedule.core(first)
    scope = Scope(placed, replace(schedule.target, core=core), group)
    if looped:
        found = list(_passes(scope))
    elif isinstance(stage := program.stage(first), LookUp):
        found = [scope.kernel(look_up.statements(scope, stage))]
    elif first in schedule.covers and (unit := scope.target.vectors):
        if along_ticks.suits(program, first, unit):
            body = along_ticks.statements(scope, unit)
        else:
            body = shuffles.statements(scope, schedule.covers[first], unit)
        found = [scope.kernel(body, inlined=True)]
    elif group == [1] and program.input_in_order and placed.layouts[1].natural:
        found = [scope.kernel(copying.statements(scope), inlined=True)]
    elif first in schedule.windows:
        window = schedule.windows[first]
        found = _in_turns(scope, window.span, lambda own, span: _window(own, window, span))
    elif first in schedule.sections:
        many = program.block * program.stage(first).repeats >= 4 * _SECTION_TICKS
        rows, span = schedule.sections[first], _SECTION_TICKS if many else 1
        found = list(_sections(scope, rows, span))
    else:
        # Inlining saves a call, but adds its stack to that of any kernel that is still called.
        inlined = len(schedule.straight) == program.last
        found = _in_turns(
            scope, schedule.span(group), lambda own, span: _tiles(own, schedule, span), inlined
        )
    return _numbered(found)


def _in_turns(
    scope: Scope,
    span: int,
    bodies: Callable[[Scope, int], Iterator[list[Statement]]],
    inlined: bool = False,
) -> list[Kernel]:
    """Return kernels for whole turns of several ticks, and then for the single ticks that are left."""
    found = []
    for ticks, rest_of in dict.fromkeys([(span, 1), (1, span)]):
        own = replace(scope)
        found += [
            own.kernel(_fenced(own, body), ticks, rest_of, inlined) for body in bodies(own, ticks)
        ]
    return found


def _fenced(scope: Scope, body: list[Statement]) -> list[Statement]:
    """The C compiler cannot see the accesses of some cores' instructions, and must move no others across."""
    core = scope.target.core
    return [do("FENCE"), *body, do("FENCE")] if core and core.overlaps_loads else body


def _numbered(found: Sequence[Kernel]) -> list[Kernel]:
    """Tell apart the kernels that share the rows of one group of stages."""
    numbered, names = [], [kernel.function.name for kernel in found]
    for index, kernel in enumerate(found):
        function = kernel.function
        number, count = names[: index + 1].count(function.name), names.count(function.name)
        if count > 1:
            name = function.name if number == 1 else f"{function.name}_part{number}"
            comment = [*function.comment, f"This is part {number} of {count}; each has some rows."]
            function = replace(function, name=name, comment=comment)
        numbered.append(replace(kernel, function=function))
    return numbered


def _passes(scope: Scope) -> Iterator[Kernel]:
    """Yield a kernel for each nest of stages that have loops. What fills no vector is scalar."""
    unit = scope.target.vectors
    for nest in loops.nests(scope.placed, scope.written, by_lag=unit is not None):
        whole, rest = vector.divided(nest, unit) if unit else (None, nest)
        if unit and whole:
            left, rest, own = rest, nest, replace(scope)
            with suppress(vector.NotVectorError):
                yield own.kernel(_fenced(own, vector.over_ticks(own, whole, unit)))
                rest = left
        for part, copies in _unrolled_parts(scope, rest) if rest else ():
            own = replace(scope)
            yield own.kernel(_fenced(own, scalar.over_ticks(own, part, copies)))


def _unrolled_parts(scope: Scope, nest: Nest) -> list[tuple[Nest, int]]:
    """Return the nest with its longer counter inside, and how far to unroll it; then what is left over."""
    nest = interchanged(nest) if nest.counts[0] > nest.counts[1] else nest
    if not (core := scope.target.core):  # the C compiler unrolls as its processor likes
        return [(nest, 1)]
    # Two rows of a window share the loads of their pairs of words.
    count, least = nest.counts[1], 2 if core.dual_products and not nest.paired else 1
    most = min(
        max(core.unrolled_statements // scalar.size(scope, nest), least), _MOST_COPIES, count
    )
    copies = max(copies for copies in range(1, most + 1) if count % copies == 0)
    if 2 * copies > most or count < _MOST_COPIES * most:
        return [(nest, copies)]
    left = count % most
    return [(sliced(nest, 0, count - left), most), (sliced(nest, count - left, left), 1)]


def _window(scope: Scope, window: sliding.SlidingWindow, span: int) -> Iterator[list[Statement]]:
    unit = scope.target.vectors
    if unit and unit.gathers and (slots := gathers.find(scope, window)):
        yield gathers.statements(scope, window, slots, span)
    else:
        for nest in sliding.nests(scope.placed, scope.written[0], window, span):
            yield scalar.over_ticks(scope, nest)


def _sections(scope: Scope, rows: list[list[int]], span: int) -> Iterator[Kernel]:
    forms = (sections.nests(scope.placed, scope.written[0], rows, ticks) for ticks in (1, span))
    for single, turn in zip(*forms, strict=True):
        own = replace(scope)
        yield own.kernel(_fenced(own, scalar.with_state(own, single, turn)))


def _tiles(scope: Scope, schedule: Schedule, span: int) -> Iterator[list[Statement]]:
    """Yield the bodies of stages that are lowered from their terms."""
    program, first = scope.program, scope.written[0]
    terms = Terms(scope.placed, first, span, schedule.paired(first))
    if first in schedule.by_row:
        rows = [terms.nest([tile]) for tile in _cut(terms, schedule)]
        yield [line for nest in rows for line in scalar.over_ticks(scope, nest)]
    elif first in schedule.straight and (
        span == 1 or len(terms.arrays[0]) <= schedule.straight_terms * terms.width
    ):
        nest = _straight(scope, schedule, span)
        body = scalar.over_ticks(scope, nest)
        if scope.written == [1] and program.strided == 0 and schedule.windows:
            adjacent = scalar.over_ticks(replace(scope, adjacent=True), nest)
            body = [If(operation("==", STRIDE, 1), adjacent, body)]
        yield body
    elif nests := _rolled(scope, schedule, terms):
        # Rows that feed each other must stay in one loop over ticks.
        each = len(nests) if first in program.stage(first).reads else _MOST_LOOPS
        for some in (nests[at : at + each] for at in range(0, len(nests), each)):
            yield [over_ticks([line for nest in some for line in scalar.in_tick(scope, nest)])]
    else:
        yield sparse.statements(scope, span)


def _cut(terms: Terms, schedule: Schedule, single_rows: bool = False) -> list[Tile]:
    signal = terms.signal
    resident = 0 if single_rows else schedule.resident(signal)
    return [terms.tile(rows) for rows in row_groups(terms, schedule.tile_rows(signal), resident)]


def _straight(scope: Scope, schedule: Schedule, span: int) -> Nest:
    """Return one body for all the tiles of some stages, in which words that no one else reads are not stored."""
    program, placed, nests = scope.program, scope.placed, []
    for signal in scope.written:
        feeds_back = signal in program.stage(signal).reads
        terms = Terms(placed, signal, 1 if feeds_back else span, schedule.paired(signal))
        nest = fused([terms.nest([tile]) for tile in _cut(terms, schedule)])
        nests.append(unrolled(placed, nest, span) if feeds_back else nest)
    private = [
        signal
        for signal in scope.written[:-1]
        if not program.histories[signal] and set(program.readers[signal]) <= set(scope.written)
    ]
    return fused(nests, private)


def _rolled(scope: Scope, schedule: Schedule, terms: Terms) -> list[Nest]:
    """Return the loops of a large stage, or none if its rows are too unlike for that."""
    if scope.target.core:
        for rigid in (True, False):
            nests = rolling.rolled(terms, _cut(terms, schedule, not rigid), _REDUCED_UNITS, rigid)
            if sum(nest.products for nest in nests) <= _ROLLED_STAGES * schedule.straight_terms:
                return nests
        return []
    nests = rolling.rolled(terms, _cut(terms, schedule), turn=1, rigid=False)
    return nests if sum(nest.products + 2 for nest in nests) <= schedule.straight_terms else []

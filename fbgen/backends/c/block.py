"""The function that runs one path's kernels over some frames of a block, and slides its delay lines."""

from itertools import groupby

from fbgen.backends.c.form.expressions import (
    INDEX,
    UINT32,
    VOID,
    Expression,
    Number,
    Pointer,
    Type,
    Variable,
    divided,
    operation,
)
from fbgen.backends.c.form.nests import SUMS
from fbgen.backends.c.form.statements import (
    Assign,
    Do,
    For,
    Function,
    If,
    Let,
    Statement,
    do,
    variables,
)
from fbgen.backends.c.plan import Plan
from fbgen.backends.c.selection.kernel import STRIDE, Kernel

_FRAMES, _FILLED, _TRACK = (Variable(name, INDEX) for name in ("frames", "filled", "track"))
_COUNTER = Variable("state->filled", UINT32)


def block_function(name: str, plan: Plan) -> Function:
    """Return the function, for the bank called `name`."""
    program, analysis = plan.placed.program, plan.placed.program.direction == "analysis"
    state = Variable("state", Pointer(Type(f"{name}_{program.direction}")))
    pcm = Variable("pcm", Pointer(Type(f"{name}_sample"), const=analysis))
    subbands = Variable("subbands", Pointer(Type(f"{name}_subband"), const=not analysis))
    # Only delay lines care where in its block a call starts.
    counts = bool(plan.lines) and program.block > 1

    def pointer(signal: int) -> Expression:
        if program.is_callers(signal):
            return pcm if signal == program.strided else subbands
        if signal in plan.scratch:
            return _member(plan, signal) + plan.scratch[signal]
        layout = plan.placed.layouts[signal]
        frame = layout.step(int(program.graph.sizes[signal]))
        return _member(plan, signal) + layout.front + (frame * _FILLED if counts else 0)

    lines: list[Statement] = []
    for (turns, parted), kernels in groupby(plan.kernels, lambda one: _turns(plan, one)):
        calls = [
            _call(plan, one, {n: pointer(n) for n in one.signals if n != SUMS}) for one in kernels
        ]
        lines += [If(operation(">", turns, 0), calls)] if parted else calls
    slides = [_slide(plan, signal) for signal in plan.lines]
    if counts:
        count = Assign(_COUNTER, _COUNTER + _FRAMES.to(UINT32))
        ends = If(operation("==", _COUNTER, program.block), [Assign(_COUNTER, Number(0)), *slides])
        lines = [Let(_FILLED, _COUNTER.to(INDEX), "const"), *lines, count, ends]
    else:
        lines += slides
    parameters = [
        state,
        *((pcm, STRIDE, subbands) if analysis else (subbands, pcm, STRIDE)),
        _FRAMES,
    ]
    used = {*variables(lines), *([state] if plan.members else [])}
    unused = [Do(parameter.to(VOID)) for parameter in parameters if parameter not in used]
    comment = f"Run frames that fit the current block of {program.block}; a full block leaves its history."
    return Function(
        f"{program.direction}_block", parameters, [*unused, *lines], [comment], "static"
    )


def _member(plan: Plan, signal: int) -> Variable:
    return Variable(f"state->{plan.member(signal)}", Pointer(plan.placed.program.element(signal)))


def _ticks(plan: Plan, kernel: Kernel) -> Expression:
    return plan.placed.program.stage(kernel.stages[0]).repeats * _FRAMES


def _turns(plan: Plan, kernel: Kernel) -> tuple[Expression, bool]:
    """Return the turns that a kernel takes, and whether another kernel may leave it none."""
    if kernel.span > 1:
        return divided(_ticks(plan, kernel), kernel.span)[0], True
    if kernel.rest_of > 1:
        return divided(_ticks(plan, kernel), kernel.rest_of)[1], True
    return _ticks(plan, kernel), False


def _call(plan: Plan, kernel: Kernel, pointers: dict[int, Expression]) -> Statement:
    program = plan.placed.program
    if kernel.rest_of > 1:  # it starts after the whole turns
        turns, _ = divided(_ticks(plan, kernel), kernel.rest_of)
        for signal in pointers:
            words = kernel.rest_of * plan.placed.step(signal, kernel.stages[0]) * turns
            pointers[signal] += words * STRIDE if signal == program.strided else words
    arguments = list(pointers.values())
    if SUMS in kernel.signals:
        arguments.append(Variable(f"state->{program.names[kernel.stages[-1]]}_sums", Pointer(VOID)))
    if STRIDE in kernel.function.parameters:
        arguments.append(STRIDE)
    return do(kernel.function.name, *arguments, _turns(plan, kernel)[0])


def _slide(plan: Plan, signal: int) -> Statement:
    program, layout = plan.placed.program, plan.placed.layouts[signal]
    track = _member(plan, signal) + (layout.length * _TRACK if layout.tracks > 1 else 0)
    distance = layout.step(program.block * int(program.graph.sizes[signal]))
    slide = do(f"slide{program.containers[signal]}", track, distance, layout.kept)
    return For(_TRACK, Number(layout.tracks), [slide]) if layout.tracks > 1 else slide

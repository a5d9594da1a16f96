"""Prints a core's Amaranth statements as Verilog that people can read.

Amaranth's own exporter gives the same logic, but as numbered wires that need width waivers to pass lint, and it takes
seconds for each core. Cores keep to a small subset, so this can be short: one flat module, one clock, whole signals
assigned once, memories with synchronous ports.
"""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from amaranth.hdl import Const, Fragment, Signal, Value
from amaranth.hdl._ast import Concat, Operator, SignalDict, Slice, SwitchValue
from amaranth.lib.wiring import Component, In

_COLUMNS = 120


@dataclass
class _Section:
    declarations: list[str] = field(default_factory=list)
    wires: list[str] = field(default_factory=list)
    registers: list[str] = field(default_factory=list)
    resets: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)  # memories, and registers with attributes


def module_text(component: Component, name: str, title_of: Callable[[str], str]) -> str:
    """`title_of` names the section in which a signal of some name belongs. What drives no output is left out."""
    return _Printer(component, title_of).text(name)


def operands_of(value: Any) -> tuple[Value, ...]:
    if isinstance(value, SwitchValue):
        (_, low), (_, high) = value.cases
        return value.test, high, low
    if isinstance(value, Slice):
        return (value.value,)
    return tuple(value.parts if isinstance(value, Concat) else getattr(value, "operands", ()))


def _is_logic(value: Any) -> bool:
    return isinstance(value, SwitchValue) or (isinstance(value, Operator) and value.operator not in ("s", "u"))


def _folded(value: Any) -> Value:
    """Without the constant flags that stand in for parts which a core does not need."""
    operator = getattr(value, "operator", None)
    if len(value) != 1 or operator not in ("&", "|", "~"):
        return value
    operands = [_folded(operand) for operand in value.operands]
    if operator == "~":
        return Const(1 - operands[0].value, 1) if isinstance(operands[0], Const) else value
    kept = [one for one in operands if not (isinstance(one, Const) and one.value == (operator == "&"))]
    return value if len(kept) == 2 else (kept or operands)[0]


def _range(bits: int) -> str:
    return f"[{bits - 1}:0] " if bits > 1 else ""


def _constant(value: int, bits: int) -> str:
    return f"{bits}'{'h' if bits > 1 else 'b'}{value % (1 << bits):x}"


def _attributes(names: Iterable[str]) -> str:
    return "".join(f"(* {name} *) " for name in names)


def _bare(text: str) -> str:
    """Compound expressions are always in parentheses, so an opening one at the start closes at the end."""
    return text[1:-1] if text.startswith("(") else text


def _indented(lines: list[str], depth: int) -> Iterator[str]:
    margin = "  " * depth
    for line in lines:
        yield from (
            textwrap.wrap(
                line,
                _COLUMNS,
                initial_indent=margin,
                subsequent_indent=margin + "    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
            if len(margin + line) > _COLUMNS
            else [margin + line]
        )


class _Printer:
    def __init__(self, component: Component, title_of: Callable[[str], str]) -> None:
        self._title_of = title_of
        self._fragment = Fragment.get(component, None)
        self._ports = [
            (name, member.flow == In, getattr(component, name)) for name, member in component.signature.members.items()
        ]
        self._sections: dict[str, _Section] = defaultdict(_Section)
        self._statements = [(domain, one) for domain, own in self._fragment.statements.items() for one in own]
        self._drivers = SignalDict((one.lhs, one.rhs) for _, one in self._statements)
        self._inlined = SignalDict()  # a memory's inputs, which need no wires of their own
        self._reads = SignalDict()  # what each memory's output depends on
        for memory, name, _ in self._fragment.subfragments:
            (reader,) = memory._read_ports
            inputs = [
                reader._addr,
                reader._en,
                *(end for port in memory._write_ports for end in (port._addr, port._en, port._data)),
            ]
            self._inlined.update((end, self._drivers[end]) for end in inputs)
            self._reads[reader._data], reader._data.name = inputs, f"{name}_data"
        self._uses = self._count_uses()
        self._temporaries: dict[int, str] = {}
        self._owner, self._made = "", 0

    def text(self, name: str) -> str:
        ports = {id(signal) for _, _, signal in self._ports}
        for domain, statement in self._statements:
            if self._uses[id(statement.lhs)] and statement.lhs not in self._inlined:
                self._assignment(
                    statement.lhs, statement.rhs, clocked=domain == "sync", declare=id(statement.lhs) not in ports
                )
        for memory, label, _ in self._fragment.subfragments:
            self._memory(memory, label)
        lines = [f"module {name} (", ",\n".join(_indented(list(self._port_lines()), 1)), ");"]
        sections = sorted(
            self._sections.items(),
            key=lambda item: [word.zfill(9) if word.isdigit() else word for word in item[0].split()],
        )
        for title, section in sections:
            lines += ["", f"  // {title.partition(':')[0]}", *_indented(section.declarations, 1)]
        for title, section in sections:
            lines += ["", *_indented([f"// {title}", *section.wires], 1)]
            if section.registers:
                resets = ["if (rst) begin", *_indented(section.resets, 1), "end"] * bool(section.resets)
                lines += ["", "  always @(posedge clk) begin", *_indented(section.registers + resets, 2), "  end"]
            if section.resets:
                starts = [reset.replace("<=", "=") for reset in section.resets]
                lines += ["", "  initial begin", *_indented(starts, 2), "  end"]
            lines += section.blocks
        return "\n".join([*lines, "", "endmodule"])

    def _port_lines(self) -> Iterator[str]:
        clocked = {id(one.lhs) for domain, one in self._statements if domain == "sync"}
        yield from ("input  wire clk", "input  wire rst")
        for name, is_input, signal in self._ports:
            if id(signal) in clocked:
                yield f"output reg  {_range(len(signal))}{name}"
            else:
                yield f"{'input ' if is_input else 'output'} wire {_range(len(signal))}{name}"

    def _count_uses(self) -> Counter[int]:
        uses: Counter[int] = Counter()
        waiting = [signal for _, is_input, signal in self._ports if not is_input]
        while waiting:
            value = waiting.pop()
            uses[id(value)] += 1
            if isinstance(value, Signal):
                if uses[id(value)] == 1:
                    waiting += [self._drivers[value]] if value in self._drivers else self._reads.get(value, [])
            elif uses[id(value)] == 1 or not _is_logic(value):
                waiting += operands_of(value)
        return uses

    def _section(self, owner: str) -> _Section:
        self._owner, self._made = owner, 0
        return self._sections[self._title_of(owner)]

    def _assignment(self, signal: Signal, value: Value, *, clocked: bool, declare: bool) -> None:
        section, name, bits = self._section(signal.name), signal.name, len(signal)
        resets = clocked and not signal.reset_less
        if declare:
            section.declarations.append(f"{'reg ' if clocked else 'wire'} {_range(bits)}{name};")
        if not clocked:
            section.wires.append(f"assign {name} = {self._whole(value, bits)};")
            return
        guard = ""
        if isinstance(value, SwitchValue) and operands_of(value)[2] is signal:
            test, value, _ = operands_of(value)
            guard = self._guard(test)
        statement = f"{guard}{name} <= {self._whole(value, bits)};"
        if signal.attrs:  # Yosys gives a flip-flop the attributes of its process, not those of its name
            section.blocks += ["", f"  {_attributes(signal.attrs)}always @(posedge clk)", *_indented([statement], 2)]
        else:
            section.registers.append(statement)
        section.resets += [f"{name} <= {_constant(signal.init, bits)};"] * resets

    def _memory(self, memory: Any, name: str) -> None:
        section, (reader,) = self._section(name), memory._read_ports
        bits = len(reader._data)
        section.declarations += [
            f"{_attributes(memory._attrs)}reg  {_range(bits)}{name} [0:{memory._data.depth - 1}];",
            f"reg  {_range(bits)}{name}_data;",
        ]

        def whole(end: Value) -> str:
            return self._whole(end, len(end))

        body = [
            f"{self._guard(port._en)}{name}[{whole(port._addr)}] <= {whole(port._data)};"
            for port in memory._write_ports
        ]
        body.append(f"{self._guard(reader._en)}{name}_data <= {name}[{whole(reader._addr)}];")
        section.blocks += ["", "  always @(posedge clk) begin", *_indented(body, 2), "  end"]
        if not memory._write_ports:
            entries = [f"{name}[{index}] = {_constant(word, bits)};" for index, word in enumerate(memory._data.init)]
            many = max((_COLUMNS - 19) // (len(name) + bits // 4 + 17), 1)
            rows = (" ".join(entries[start : start + many]) for start in range(0, len(entries), many))
            # One long block would take Yosys quadratic time.
            section.blocks += ["", *(f"  initial begin {row} end" for row in rows)]

    def _guard(self, test: Value) -> str:
        text = _bare(self._bits(test, 0, 1))
        return "" if text == "1'b1" else f"if ({text}) "

    def _whole(self, value: Value, bits: int) -> str:
        if isinstance(value, Operator) and value.operator == "*" and len(value) == bits:
            return self._logic(value, 0, bits)
        return _bare(self._bits(value, 0, bits))

    def _bits(self, value: Value, low: int, high: int) -> str:
        """An expression of exactly these bits of a value, which goes on for ever in its sign."""
        parts = []
        for text, run in groupby(self._pieces(value, low, high)[::-1]):
            times = len(list(run))
            parts.append(text if times == 1 else f"{{{times}{{{text}}}}}")
        return parts[0] if len(parts) == 1 else f"{{{', '.join(map(_bare, parts))}}}"

    def _pieces(self, value: Any, low: int, high: int) -> list[str]:
        """The parts of a concatenation, lowest first."""
        value = _folded(value)
        size, signed = len(value), value.shape().signed
        if isinstance(value, Const):
            return [_constant(value.value >> low, high - low)]
        if _is_logic(value) and self._uses[id(value)] <= 1 and self._spans(value, low, high):
            return [f"({self._logic(value, low, high)})"]
        if high > size:
            own, spare = self._pieces(value, low, size) if low < size else [], high - max(low, size)
            return own + ([self._bits(value, size - 1, size)] * spare if signed else [_constant(0, spare)])
        if isinstance(value, Signal) and value in self._inlined:
            return self._pieces(self._inlined[value], low, high)
        if isinstance(value, Signal) or _is_logic(value):
            name = value.name if isinstance(value, Signal) else self._temporary(value)
            return [
                name if high - low == size else f"{name}[{low}]" if high - low == 1 else f"{name}[{high - 1}:{low}]"
            ]
        if isinstance(value, Slice):
            return self._pieces(value.value, value.start + low, value.start + high)
        pieces, start = [], 0
        for part in operands_of(value):
            if (first := max(low - start, 0)) < (last := min(high - start, len(part))):
                pieces += self._pieces(part, first, last)
            start += len(part)
        return pieces

    @staticmethod
    def _spans(value: Any, low: int, high: int) -> bool:
        """Whether an operation on the same bits of its operands gives these bits of its result."""
        operator = getattr(value, "operator", "?")
        if operator in ("+", "-"):
            return low == 0
        if operator in ("==", "r|", "b", "~"):
            return high <= len(value) or value.shape().signed
        return operator != "*"

    def _temporary(self, value: Value) -> str:
        if id(value) not in self._temporaries:
            self._made += 1
            name = self._temporaries[id(value)] = f"{self._owner}_t{self._made}"
            section = self._sections[self._title_of(self._owner)]
            section.declarations.append(f"wire {_range(len(value))}{name};")
            section.wires.append(f"assign {name} = {self._logic(value, 0, len(value))};")
        return self._temporaries[id(value)]

    def _logic(self, value: Any, low: int, high: int) -> str:
        operands = operands_of(value)
        if isinstance(value, SwitchValue):
            test, one, other = operands
            return f"{self._bits(test, 0, 1)} ? {self._bits(one, low, high)} : {self._bits(other, low, high)}"
        operator = value.operator
        if operator == "*":
            return " * ".join(f"$signed({self._whole(one, len(one) + (not one.shape().signed))})" for one in operands)
        if operator in ("==", "r|", "b"):
            low, high, operator = 0, max(map(len, operands)), "==" if operator == "==" else "|"
        texts = [self._bits(operand, low, high) for operand in operands]
        return f" {operator} ".join(texts) if len(texts) == 2 else operator + texts[0]

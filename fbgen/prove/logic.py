"""Evaluates a netlist's expressions on four kinds of value.

An int is a known word. None is any word at all. A `Rotating` word is known for each frame number. Anything else is
data: a form of the algebra, which is computed only if it is ever stored or sent.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate
from types import NoneType
from typing import Any

import numpy as np

from fbgen.prove.algebra import Form, Lazy, Value
from fbgen.prove.netlist import Node, cone
from fbgen.prove.ram import Ram
from fbgen.prove.rounding import Roundings
from fbgen.prove.verdict import NotProved

_ROTATING_BITS = 31  # so that products fit NumPy's integers

# On known words, and on arrays of them. `mask` has the result's width, and `sign` is the first operand's top bit.
_KNOWN = {
    "slice": "{0} >> {detail} & {mask}",
    "extend": "({0} ^ {sign}) - {sign} & {mask}",
    "add": "{0} + {1} & {mask}",
    "sub": "{0} - {1} & {mask}",
    "mul": "{0} * {1} & {mask}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "nonzero": "({0} != 0) * 1",
    "shl": "{0} << {1} * ({1} < {width}) & {mask} * ({1} < {width})",
    "shr": "{0} >> {1}",
    "asr": "({0} ^ {sign}) - {sign} >> {1} & {mask}",
}


class Rotating:
    """A word for each frame number, modulo their count. Equal ones are the same object."""

    def __init__(self, words: np.ndarray) -> None:
        self.words, self.first = words, int(words[0])


def common(values: Sequence[Any]) -> Any:
    """What can be said of a word, or a RAM, that has any of these values."""
    first, *others = dict.fromkeys(values)
    if not others:
        return first
    return first.shared_with(others) if isinstance(first, Ram) and None not in others else None


class Rotations:
    """`addresses` has, for each RAM, every address that is written, by its value at frame number 0.

    While `learning`, those of RAMs that do not yet rotate are noted too.
    """

    def __init__(self) -> None:
        self._words: dict[bytes, Rotating] = {}
        self.addresses: dict[Node, dict[int, Value]] = defaultdict(dict)
        self.learning = False
        self.rotated, self.result = cache(self._rotated), cache(self._result)

    def rotating(self, words: np.ndarray) -> Value:
        if (words == words[0]).all():
            return int(words[0])
        return self._words.setdefault(words.tobytes(), Rotating(words))

    def note_address(self, ram: Node, address: Value) -> None:
        """Two addresses must be equal at all frame numbers or at none: if at any, two rotations meet at number 0."""
        known = self.addresses[ram]
        while known.get(first := at_frame_0(address)) != address:  # type: ignore[arg-type]
            if known.setdefault(first, address) != address:  # type: ignore[arg-type]
                raise NotProved(
                    f"two addresses of the RAM {ram.detail} are equal in some frames only"
                )
            address = self.rotated(address, 1)

    def _rotated(self, value: Value, frames: int) -> Value:
        """The same word, when frame number `frames` is called 0."""
        return self.rotating(np.roll(value.words, frames)) if isinstance(value, Rotating) else value

    def _result(self, node: Node, *values: Any) -> Value:
        if max(one.width for one in (node, *node.operands)) > _ROTATING_BITS:
            return None
        arrays = {
            f"v{at}": value.words if isinstance(value, Rotating) else value
            for at, value in enumerate(values)
        }
        return self.rotating(eval(_formula(node, list(arrays)), arrays))


class Logic:
    def __init__(self, roundings: Roundings, rotations: Rotations) -> None:
        self._algebra, self._recognise, self._rotations = (
            roundings.algebra,
            roundings.recognise,
            rotations,
        )

    def function(
        self, inputs: Sequence[Node], outputs: Sequence[Node]
    ) -> Callable[..., tuple[Any, ...]]:
        """Computes the outputs from the inputs. Any other port or register counts as unknown."""
        names = {node: f"v{number}" for number, node in enumerate(inputs)}
        lines = [f"def evaluate({', '.join(names.values())}):"]
        nodes = [node for node in cone(outputs, set(inputs).__contains__) if node not in names]
        made: dict[str, Any] = {"general": self._general, "Lazy": Lazy, "read": self.read}
        made |= {"WORDS": {int, Form, Lazy}, "CONTROL": {int, Rotating, NoneType}}
        for number, node in enumerate(nodes):
            operands = [names[operand] for operand in node.operands]
            names[node] = (
                f"n{number}"
                if operands
                else str(node.detail if node.operation == "constant" else None)
            )
            if not operands:
                continue
            made[f"node{number}"], made[f"on_data{number}"] = node, partial(self._on_data, node)
            made[f"on_control{number}"] = cache(partial(self._general, node))
            lines.append(f" n{number} = {_expression(node, number, operands)}")
        lines.append(f" return ({''.join(f'{names[node]}, ' for node in outputs)})")
        exec("\n".join(lines), made)
        return made["evaluate"]

    def settled(self, value: Any, width: int) -> Any:
        """Data in its one form, so that it can be compared."""
        return self._algebra.representative(value, width) if is_data(value) else value

    def all_settled(self, values: Sequence[Any], nodes: Sequence[Node]) -> tuple[Any, ...]:
        return tuple(
            self.settled(value, node.width) for value, node in zip(values, nodes, strict=True)
        )

    def read(self, ram: Ram | None, address: Value) -> Value:
        if ram is None or (first := at_frame_0(address)) is None:
            return None
        return (
            None
            if ram.rotates and self._rotations.addresses[ram.name].get(first) != address
            else ram.cell(first)
        )

    def _general(self, node: Node, *values: Any) -> Any:
        operation = node.operation
        if operation == "write":
            return self._written(node, *values)
        if operation == "rom" and type(values[0]) is int:
            return node.detail[values[0]] if values[0] < len(node.detail) else None
        if operation == "mux" and values[1] == values[2]:
            return values[1]
        if (
            operation in ("and", "mul", "or")
            and (fixed := (1 << node.width) - 1 if operation == "or" else 0) in values
        ):
            return fixed
        if None in values or operation == "rom":
            return None
        if Rotating in map(type, values):
            return (
                None
                if operation == "mux" or any(map(is_data, values))
                else self._rotations.result(node, *values)
            )
        return Lazy(partial(self._on_data, node), *values)

    def _written(
        self, node: Node, ram: Ram | None, enable: Value, address: Value, data: Value
    ) -> Ram | None:
        if ram is None:
            return None
        first = at_frame_0(address)
        if (
            first is None
            or (address.words.max() if isinstance(address, Rotating) else address) >= node.detail
        ):
            return Ram(ram.name, None, ram.rotates)
        if ram.rotates or self._rotations.learning:
            self._rotations.note_address(ram.name, address)
        whole = enable == (1 << node.width) - 1
        return ram.with_cell(first, self.settled(data, node.width) if whole else None)

    def _on_data(self, node: Node, *values: Value) -> Value:
        algebra, operation, width, first = self._algebra, node.operation, node.width, values[0]
        if operation == "slice":
            return algebra.floor(first, node.detail)
        if operation == "extend":
            return algebra.signed(first, node.operands[0].width)
        if operation == "sub":
            return algebra.sum((first, 1), (values[1], -1))
        if operation == "mul":
            return algebra.product(
                *(algebra.signed(one, width) if type(one) is int else one for one in values)
            )
        if operation == "nonzero":
            return algebra.nonzero(first, node.operands[0].width)
        if operation in ("shl", "shr", "asr"):
            if type(amount := algebra.wrap(values[1], node.operands[1].width)) is not int:
                raise NotProved("the length of a shift depends on data")
            if operation == "shl":
                return algebra.product(first, 1 << min(amount, width))
            return algebra.floor(
                (algebra.signed if operation == "asr" else algebra.unsigned)(first, width),
                min(amount, width),
            )
        if operation == "concat":
            *lower, top = zip(values, node.operands, strict=True)
            pieces = [*(algebra.unsigned(value, piece.width) for value, piece in lower), top[0]]
            result = algebra.sum(
                *((piece, 1 << start) for piece, start in zip(pieces, _starts(node), strict=False))
            )
        elif operation == "mux":
            result = algebra.select(
                algebra.unsigned(first, 1), *(algebra.signed(one, width) for one in values[1:])
            )
        else:
            result = getattr(algebra, f"bit_{operation}")(*values, width)
        return self._recognise(result, width)


def is_data(value: Any) -> bool:
    return type(value) is Form or type(value) is Lazy


def at_frame_0(address: Value) -> int | None:
    return (
        address.first
        if isinstance(address, Rotating)
        else address
        if type(address) is int
        else None
    )


def _starts(concat: Node) -> list[int]:
    return list(accumulate((piece.width for piece in concat.operands), initial=0))


def _expression(node: Node, number: int, operands: list[str]) -> str:
    """Python for a node's value: the frequent cases in line, and `general` for the others."""
    operation, listed = node.operation, ", ".join(operands)
    general = f"general(node{number}, {listed})"
    if operation == "mux":
        return "{1} if {0} == 1 else {2} if {0} == 0 else ".format(*operands) + general
    if operation == "write":
        return f"{operands[0]} if {operands[1]} == 0 else {general}"
    if operation == "read":
        return f"read({listed})"
    types = [f"type({name})" for name in operands if not name.isdigit()]
    no_data = " and ".join(f"{kind} in CONTROL" for kind in types) or True
    general = f"on_control{number}({listed}) if {no_data} else {general}"
    if operation == "rom":
        return general
    known = f"{_formula(node, operands)} if {' is '.join(types or ['int'])} is int else "
    if operation in ("and", "or"):
        return known + general
    tests = [f"{kind} in WORDS" for kind in types] + (operands if operation == "mul" else [])
    data = f"Lazy({None if operation == 'add' else f'on_data{number}'}, {listed})"
    data = operands[0] if operation == "slice" and not node.detail else data
    return known + f"{data} if {' and '.join(tests) or True} else {general}"


def _formula(node: Node, operands: list[str]) -> str:
    if node.operation == "concat":
        return " | ".join(
            f"{name} << {start}" for name, start in zip(operands, _starts(node), strict=False)
        )
    sizes = {
        "mask": (1 << node.width) - 1,
        "sign": 1 << node.operands[0].width - 1,
        "width": node.width,
    }
    return _KNOWN[node.operation].format(*operands, detail=node.detail, **sizes)

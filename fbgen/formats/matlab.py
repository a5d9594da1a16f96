"""MATLAB's `.mat` files, versions 4 to 7.

SciPy writes them. Its reader of versions 5 to 7 is compiled code that can crash the process on a
damaged file, so those are read here.
"""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np

from fbgen.arrays import Array
from fbgen.formats.beside import is_fact
from fbgen.formats.labels import label
from fbgen.formats.numpy_files import array_table, check_unpacked, damage_named
from fbgen.formats.table import Arrays, Hints, NumberTable, padded
from fbgen.limits import MAX_FILE_BYTES

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)
_TYPES = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))  # as NumPy's codes
_TITLE_BYTES = 116
_MOST_BYTES = 8 * MAX_FILE_BYTES


def is_mat(data: bytes) -> bool:
    return data[126:128] in (b"IM", b"MI") and b"\0" in data[124:126]


def mat_bytes(arrays: Mapping[str, Any]) -> bytes:
    from scipy.io import savemat  # specs are read without SciPy

    stream = io.BytesIO()
    savemat(stream, dict(arrays), long_field_names=True)
    title = b"MATLAB 5.0 MAT-file, written by fbgen".ljust(_TITLE_BYTES)
    return title + stream.getvalue()[_TITLE_BYTES:]


def read_mat(data: bytes, hints: Hints) -> Arrays:
    arrays = _version_5(data) if is_mat(data) else _version_4(data)
    # Other single numbers, such as an order, say nothing that the coefficients do not.
    idle = [name for name, each in arrays.items() if not isinstance(each, list) and each.size <= 1]
    kept = [name for name in arrays if name not in idle or is_fact(name) or label(name)]
    names = arrays if hints.variable or not kept else kept
    return {name: partial(_table, arrays[name]) for name in names}


def _table(array: Array | list[Array]) -> NumberTable:
    if not isinstance(array, list):
        return array_table(array)
    rows = [array_table(cell).cells for cell in array]
    if any(1 not in row.shape for row in rows):
        raise ValueError("each cell of its cell array must be one filter")
    return NumberTable(padded([row.ravel() for row in rows]), "rows")


def _version_4(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with damage_named(".mat"):
        found = loadmat(io.BytesIO(data)).items()
    return {name: each for name, each in found if np.asarray(each).dtype.kind in "iufc"}


def _version_5(data: bytes) -> dict[str, Any]:
    """The numeric arrays by name. A struct's fields are `name.field`, and a cell array is a list."""
    order = "<" if data[126:128] == b"IM" else ">"
    if struct.unpack_from(order + "H", data, 124)[0] > 0x100:
        raise ValueError("it is a version 7.3 .mat file; save it with save(..., '-v7')")
    found, unpacked = dict[str, Any](), 0
    with damage_named(".mat", (struct.error, zlib.error, LookupError)):
        for kind, body in _elements(data[128:], order):
            if kind == _COMPRESSED:
                unpacker = zlib.decompressobj()
                body = unpacker.decompress(body, _MOST_BYTES + 1 - unpacked)
                check_unpacked(unpacked := unpacked + len(body), _MOST_BYTES)
                if not unpacker.eof:
                    raise zlib.error
                kind, body = next(_elements(body, order), (0, b""))
            if kind == _MATRIX:
                found.update(_matrix(body, order))
    return found


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), end):
            raise IndexError
        yield kind, data[start : start + size]
        at = end


def _matrix(body: bytes, order: str, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    parts = list(_elements(body, order))
    kind = struct.unpack_from(order + "I", parts[0][1])[0] & 0xFF if parts else None
    if kind not in (_CELL, _STRUCT, *_NUMERIC) or depth > 4:
        return
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
    if not (name := name or parts[2][1].decode("latin-1")):  # MATLAB's own record of objects
        return
    if kind == _CELL:
        cells = [cell for _, part in parts[3:] for _, cell in _matrix(part, order, name, depth + 1)]
        if 0 < len(cells) == prod(shape) and not any(isinstance(cell, list) for cell in cells):
            yield name, cells
    elif kind == _STRUCT:
        width, fields = struct.unpack(order + "I", parts[3][1])[0], parts[4][1]
        for index, (_, part) in enumerate(parts[5:] if prod(shape) == 1 else []):
            field = fields[index * width : (index + 1) * width].rstrip(b"\0").decode("latin-1")
            yield from _matrix(part, order, f"{name}.{field}", depth + 1)
    else:
        halves = [_array(part, order + _TYPES[code], shape) for code, part in parts[3:5]]
        yield name, halves[0] + 1j * halves[1] if len(halves) == 2 else halves[0]


def _array(data: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
    if len(data) != prod(shape) * np.dtype(dtype).itemsize or not 2 <= len(shape) <= 8:
        raise IndexError
    return np.frombuffer(data, dtype).reshape(shape if data else (0, 0), order="F")

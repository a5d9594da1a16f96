"""NumPy's `.npy` and `.npz`, and MATLAB's `.mat`. Nothing is unpickled, and nothing grows without bound."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from fbgen.arrays import Array
from fbgen.formats import matlab
from fbgen.formats.grid import Grid, Hints, chosen, padded
from fbgen.limits import MAX_FILE_BYTES

NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"


def read_npy(data: bytes, hints: Hints) -> Grid:
    stream = io.BytesIO(data)
    with _damage(".npy"):
        version = np.lib.format.read_magic(stream)
        header = np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which fbgen never loads; save each filter as an array of numbers")
    if prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("its size does not match its header; is the file cut short?")
    with _damage(".npy"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
    return _grid(array)


def read_npz(data: bytes, hints: Hints) -> Grid:
    with _damage(".npz"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = {name.removesuffix(".npy"): name for name in archive.namelist() if name.endswith(".npy")}
    if not members:
        raise ValueError("it is a spreadsheet or an archive; save the taps as CSV")
    member = chosen(members, hints.variable)
    with _damage(".npz"), archive.open(member) as stream:
        data = stream.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB, the most that fbgen reads")
    return read_npy(data, hints)


def read_mat(data: bytes, hints: Hints) -> Grid:
    with _damage(".mat", (struct.error, zlib.error, LookupError)):
        arrays: Mapping[str, Any] = matlab.variables(data)
    if hints.variable is None:  # a sample rate or an order is often saved beside the taps
        arrays = {name: array for name, array in arrays.items() if isinstance(array, list) or array.size > 1} or arrays
    array = chosen(arrays, hints.variable)
    if not isinstance(array, list):
        return _grid(array)
    rows = [_grid(cell).cells for cell in array]
    if any(1 not in row.shape for row in rows):
        raise ValueError("each cell of its cell array must be one filter")
    return Grid(padded([row.ravel() for row in rows]), "rows")


@contextmanager
def _damage(kind: str, errors: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """Parsers fail on damaged input in many ways, and by default all of them mean the same."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except errors:
        raise ValueError(f"it is a damaged {kind} file; save it again") from None


def _grid(array: Array) -> Grid:
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "iuf":
        raise ValueError(f"its array holds {array.dtype.name} values; taps must be real numbers")
    if array.ndim > 2 and (array := array.squeeze()).ndim > 2:
        raise ValueError(f"its array has the shape {array.shape}; save one filter, or one filter a row")
    with np.errstate(all="ignore"):
        cells = np.atleast_2d(array).astype(float)
    if np.isnan(cells).any():
        raise ValueError("its array holds NaN; taps must be finite numbers")
    return Grid(cells)

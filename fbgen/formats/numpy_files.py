"""NumPy's `.npy` and `.npz`, and what all binary formats share. Nothing is unpickled."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from fbgen.arrays import Array
from fbgen.formats.table import COMPLEX, Arrays, NumberTable
from fbgen.limits import MAX_FILE_BYTES

NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"


def read_npy(data: bytes) -> NumberTable:
    if re.search(rb"'descr': '\|O", data[:128]):
        raise ValueError("it holds pickled objects, which fbgen never loads; save plain numbers")
    with damage_named(".npy"):
        array = np.load(stream := io.BytesIO(data), allow_pickle=False)
        if stream.read(1):  # a damaged shape would leave numbers out
            raise EOFError
    return array_table(array)


def read_npz(archive: zipfile.ZipFile) -> Arrays:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise ValueError("fbgen reads no such archive or document; save the taps as .xlsx or CSV")
    return {name.removesuffix(".npy"): partial(_member, archive, name) for name in members}


def _member(archive: zipfile.ZipFile, name: str) -> NumberTable:
    check_unpacked(archive.getinfo(name).file_size, MAX_FILE_BYTES)
    with damage_named(".npz"), archive.open(name) as stream:
        data = stream.read(MAX_FILE_BYTES)
    return read_npy(data)


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise ValueError(f"it unpacks to more than {most // 2**20} MB; save the taps alone")


@contextmanager
def damage_named(kind: str, errors: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """Parsers fail on damaged input in many ways, and by default all of them mean the same."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except errors:
        raise ValueError(f"it is a damaged {kind} file, or is cut short; save it again") from None


def array_table(array: Array) -> NumberTable:
    """A real array of one or two dimensions."""
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(COMPLEX)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"its array holds {array.dtype.name} values; taps must be real numbers")
    if array.ndim > 2 and (array := array.squeeze()).ndim > 2:
        raise ValueError(f"its array has the shape {array.shape}; save one filter a row")
    with np.errstate(all="ignore"):
        cells = np.atleast_2d(array.real).astype(float)
    if np.isnan(cells).any():
        raise ValueError("its array holds NaN; taps must be finite numbers")
    return NumberTable(cells)

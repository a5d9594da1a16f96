"""The one place that reads a user's file into memory and decodes it."""

import codecs
import re
from pathlib import Path

from fbgen.errors import InputError
from fbgen.limits import MAX_FILE_BYTES

REMARK = r"/\*(?s:.*?)(?:\*/|\Z)|(?://|%|#(?!define)).*"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def unreadable(path: Path, error: OSError | ValueError) -> InputError:
    """The error to raise for a file that cannot be opened."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} does not exist; check the name and the folder")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path} is a folder; give a file")
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if len(data) > limit:
        raise InputError(
            f"{path} is larger than {limit // 2**20} MB, the most that fbgen reads; is it the right file?"
        )
    return data


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """A text file, whatever its encoding, with every line end as a newline."""
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, label: str) -> str:
    """Every number and key that fbgen reads is ASCII, so a legacy code page can only garble comments and titles."""
    marked = (name for mark, name in _MARKS if data.startswith(mark))
    encoding = next(marked, None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(
                f"{label} is cut short or damaged: {error.reason} in its {encoding} text"
            ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")  # the end mark of DOS
    if "\0" in text:
        raise InputError(f"{label} is not a text file; save it as plain text")
    return re.sub(r"\r\r?\n|\r", "\n", text.replace("\ufeff", ""))


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 4 and 10 * min(even, odd) < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def blanked(text: str, pattern: str = ".+") -> str:
    """The text with spaces for each match, so that all else keeps its place and its line."""
    return re.sub(pattern, lambda found: re.sub(".", " ", found[0]), text, flags=re.MULTILINE)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1

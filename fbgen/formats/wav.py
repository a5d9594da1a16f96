"""WAV files, read and written in blocks. Full scale in a file is full scale at the bank's word length."""

import mmap
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from fbgen.arrays import Array, Ints
from fbgen.errors import InputError
from fbgen.formats.text import unreadable

MAX_CHANNELS = 1024  # of libsndfile

_BLOCK_WORDS = 1 << 17
_STIMULUS_WORDS = 1 << 20
_LARGEST_WAV = 2**32 - 2**16  # bytes; a longer file needs the RF64 header
# What programs that write to a pipe leave in the header.
_UNKNOWN_LENGTHS = 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF
_WIDTHS = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class Reader:
    """Gives a file's samples as words of `bits` bits, and keeps count of what that changed."""

    def __init__(self, file: soundfile.SoundFile, path: Path, bits: int) -> None:
        self._file, self._path, self._bits = file, path, bits
        self.sample_rate: int = file.samplerate
        self.channels: int = file.channels
        self.length: int = file.frames
        self.sample_words = 1
        self.remarks: list[str] = []
        self._clipped = self._rounded = 0

    def pair_channels(self) -> None:
        """From now on, each two channels of the file are the I and Q of one."""
        self.sample_words, self.channels = 2, self.channels // 2

    def blocks(self, multiple: int = 1) -> Iterator[Ints]:
        """Arrays of (words, channels). Each but the last has a multiple of `multiple` samples."""
        size = max(_BLOCK_WORDS // self.channels // multiple, 1) * multiple
        full, done = 2.0 ** (self._bits - 1), 0
        while len(block := self._read(size)):
            if not np.isfinite(block).all():
                where = done + int(np.argwhere(~np.isfinite(block))[0, 0])
                raise InputError(
                    f"{self._path}: sample {where} is not a finite number; mend the file"
                )
            exact = np.clip(block, -2, 2) * full
            words = np.rint(exact)
            self._rounded += int(np.count_nonzero(words != exact))
            self._clipped += int(np.count_nonzero(np.abs(block) > 1))
            done += len(block)
            by_channel = words.reshape(len(words), self.channels, self.sample_words)
            words = by_channel.transpose(0, 2, 1).reshape(-1, self.channels)
            yield np.clip(words, -full, full - 1).astype(np.int64)

    def notes(self, sample_rate: float | None) -> list[str]:
        """What the user should know of the samples read so far, for a bank made for `sample_rate`."""
        notes = list(self.remarks)
        if sample_rate and abs(sample_rate - self.sample_rate) >= 1:
            notes.append(
                f"{self._path} has a sample rate of {self.sample_rate} Hz, and the spec {sample_rate:.10g} Hz. It is "
                f"not resampled, so every band edge lies at {self.sample_rate / sample_rate:.4g} times its frequency."
            )
        sizes = re.search(
            r"^data\s*: (\d+) \(should be (\d+)\)", self._file.extra_info, re.MULTILINE
        )
        if sizes and int(sizes[2]) < int(sizes[1]) not in _UNKNOWN_LENGTHS:
            notes.append(
                f"{self._path} is cut short: it has {sizes[2]} of the {sizes[1]} bytes that its header states."
            )
        if isinstance(self._file.name, mmap.mmap):
            notes.append(f"The header of {self._path} states no length, so it was read to its end.")
        if not self.length:
            notes.append(f"{self._path} is empty: it has no samples.")
        if self._rounded:
            notes.append(
                f"The samples of {self._path} were rounded to the bank's {self._bits} bits."
            )
        if self._clipped:
            notes.append(
                f"{self._clipped} samples of {self._path} lie beyond full scale and were clipped."
            )
        return notes

    def stimulus(
        self, sample_rate: float | None, most: int = _STIMULUS_WORDS
    ) -> tuple[Ints, list[str]]:
        """The channels one after the other, `most` words in all, and notes for the user."""
        if not self.length:
            raise InputError(
                f"{self._path} is empty: it has no samples to verify with; give another file"
            )
        wanted, blocks = max(most // self.channels // self.sample_words, 1), []
        for block in self.blocks():
            blocks.append(block)
            if sum(map(len, blocks)) >= wanted * self.sample_words:
                break
        notes = self.notes(sample_rate)
        if self.length > wanted:
            notes.append(
                f"Only the first {wanted} of the {self.length} samples a channel of {self._path} are used."
            )
        return np.concatenate(blocks)[: wanted * self.sample_words].T.ravel(), notes

    def _read(self, size: int) -> Array:
        try:
            return self._file.read(size, "float64", always_2d=True)
        except soundfile.SoundFileError as error:
            raise InputError(f"{self._path} is damaged: {error}") from None


@contextmanager
def reading(path: Path, bits: int) -> Iterator[Reader]:
    with opened(path) as file:
        yield Reader(file, path, bits)


@contextmanager
def opened(path: Path) -> Iterator[soundfile.SoundFile]:
    try:
        stream = path.open("rb", buffering=0)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    with stream:
        try:
            file = soundfile.SoundFile(_with_length(stream) or stream.fileno(), closefd=False)
        except soundfile.SoundFileError as error:
            reason = getattr(error, "error_string", str(error)).rstrip(".")
            reason = reason if path.stat().st_size else "it is empty"
            raise InputError(
                f"{path} cannot be read as a WAV file ({reason}); save it as PCM or float WAV"
            ) from None
        with file:
            yield file


def _with_length(stream: BinaryIO) -> mmap.mmap | None:
    """A private view of a file whose recorder was cut off before it wrote the length, with that filled in."""
    with suppress(OSError, ValueError):  # a pipe or an empty file has no view
        view, at = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY), 12
        while view[:4] == b"RIFF" and at + 8 < len(view):
            name, length = struct.unpack_from("<4sI", view, at)
            if name == b"data":
                # In a finished file that has no samples, what follows is further chunks.
                is_finished = int.from_bytes(view[4:8], "little") + 8 == len(view)
                if length or (is_finished and re.match(rb"[\w ]{4}", view[at + 8 : at + 12])):
                    break
                struct.pack_into("<I", view, at + 4, min(len(view) - at - 8, 0xFFFFFFFF))
                return view
            at += 8 + length + length % 2
    return None


def pcm_subtype(bits: int) -> str:
    return f"PCM_{max(-(-bits // 8) * 8, 16)}"


def _without_peak_chunk(header: bytes) -> bytes:
    """A float file's PEAK chunk holds the time of day. As padding, it lets the same input give the same bytes."""
    before, found, after = header.partition(b"PEAK")
    if not found:
        return header
    size = int.from_bytes(after[:4], "little")
    return before + b"PAD " + after[:4] + bytes(size) + after[4 + size :]


class Writer:
    """Appends to a new file of about `length` samples a channel.

    It opens the file for each block, since a bank can have more bands than a process may have open files.
    """

    def __init__(
        self, path: Path, sample_rate: float, channels: int, subtype: str, length: int
    ) -> None:
        self._path = path
        container = "WAV" if length * channels * _WIDTHS[subtype] < _LARGEST_WAV else "RF64"
        with self._opened("w", max(round(sample_rate), 1), channels, subtype, format=container):
            pass
        path.write_bytes(_without_peak_chunk(path.read_bytes()))

    def write(self, samples: Array) -> None:
        """Floats in units of full scale."""
        with self._opened("r+") as file:
            file.seek(0, soundfile.SEEK_END)
            file.write(np.ascontiguousarray(samples))

    def write_words(self, words: Ints, bits: int) -> None:
        self.write((words << (32 - bits)).astype(np.int32))

    @contextmanager
    def _opened(self, *arguments: object, **options: object) -> Iterator[soundfile.SoundFile]:
        try:
            with soundfile.SoundFile(self._path, *arguments, **options) as file:
                yield file
        except (soundfile.SoundFileError, AssertionError):  # it asserts that a write was whole
            raise InputError(f"cannot write {self._path.name}; is the disk full?") from None

"""What the benchmarks share: their banks, their signal and their table."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import fbgen
from fbgen.backends.c import emit
from fbgen.bands import word_bands
from fbgen.bank import Bank
from fbgen.fixed.bank import FixedBank
from fbgen.spec.tables import BankTable, FixedTable

ROOT = Path(__file__).resolve().parent.parent
PEER_SOURCES = ROOT / "benchmarks" / "c"
BLOCK = 128
SIXTEEN_BITS = {"input_bits": 16, "coefficient_bits": 16, "data_bits": 16, "subband_bits": 16}


@cache
def designed(name: str) -> Bank:
    return fbgen.design(ROOT / "examples" / f"{name}.toml")


def unbound(name: str, **fixed: int) -> Bank:
    """An example's filters with another `[fixed]` table, where its requirements no longer apply."""
    bank = designed(name)
    table = bank.spec.bank.model_copy(update=dict.fromkeys(BankTable.model_fields.keys() - {"family"}))
    return replace(bank, spec=bank.spec.model_copy(update={"bank": table, "fixed": FixedTable(**fixed)}))


@cache
def example(name: str, sixteen_bits: bool = False) -> FixedBank:
    return fbgen.quantize(unbound(name, **SIXTEEN_BITS) if sixteen_bits else designed(name))


def write_c(fixed: FixedBank, out: Path) -> Path:
    """Emit under `out/c`, and return the source's path."""
    for name, text in emit(fixed).items():
        (out / "c" / name).parent.mkdir(parents=True, exist_ok=True)
        (out / "c" / name).write_text(text)
    return out / "c" / f"{fixed.name}.c"


def noise(count: int, bits: int = 16) -> np.ndarray:
    """White, and spread evenly over half the range."""
    return np.random.default_rng(0).integers(-(1 << (bits - 2)), 1 << (bits - 2), count)


def snr_db(exact: np.ndarray, got: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(np.abs(exact) ** 2) / np.sum(np.abs(got - exact) ** 2)))


def subband_snr_db(fixed: FixedBank, pcm: np.ndarray, words: np.ndarray) -> float:
    """Of frames of subband words, against the floating-point bank."""
    exact = fixed.bank.runner("analysis")(pcm.reshape(-1, fixed.period).astype(float))
    return snr_db(exact, words.reshape(exact.shape) * fixed.subband_scale[word_bands(fixed.bands)])


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))

"""Figures as the report and the summary print them.

None, which stands for a figure that a bank lacks, is a dash.
"""

from fbgen.bank.responses import EXACT_DB


def in_db(value: float | None, digits: int = 1) -> str:
    if value is None:
        return "-"
    return "exact" if value >= EXACT_DB else f"{value:.{digits}f} dB"


def as_attenuation(value: float | None) -> str:
    return in_db(value).replace("exact", "no stopband")


def as_edited_snr(value: float | None) -> str:
    """The figure counts aliasing alone, so a bank without any is not thereby exact."""
    return in_db(value).replace("exact", "no aliasing")


def as_ripple(value: float | None) -> str:
    return "unbounded" if value is not None and value >= EXACT_DB else in_db(value, 2)


def significant(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:,.{digits}g}"

"""Second-order sections from a table. Its labels say what each number is, or else the length of its rows.

The result has SciPy's rows `b0 b1 b2 1 a1 a2`, whose feedback is subtracted.
"""

import re
from collections.abc import Sequence

import numpy as np

from fbgen.arrays import Floats
from fbgen.filters.cascade import Cascade
from fbgen.formats import recursive
from fbgen.formats.labels import label, label_sections
from fbgen.formats.recursive import MAX_ORDER, has_a0, has_q15_gaps, is_stable
from fbgen.formats.table import WRAPPED, Feedback, Hints, NumberTable, is_index, with_hint

MOST_POST_SHIFT = 31

_SCIPY = "b0", "b1", "b2", "a0", "a1", "a2"
_CMSIS = "b0", "b1", "b2", "a1", "a2"
_CMSIS_Q15 = "b0", "", "b1", "b2", "a1", "a2"
_FORMS = {_SCIPY: "SciPy's form", _CMSIS: "CMSIS-DSP's form", _CMSIS_Q15: "CMSIS-DSP's form"}
_INDEX_NAMES = r"#|[in]|n[or]\.?|index|number|(section|stage|biquad|filter)s?"
_SWITCH_NAMES = "on|enabled?|active|bypass(ed)?|muted?|channel|state|status"
# Most filters have a gain of 1 at their peak or at an end of the spectrum, and words at a wrong
# scale have not. A scale this near to that is right, and one this far from it is wrong if another is.
_UNIT_GAIN_DB, _WRONG_SCALE_DB = 0.05, 12.0


def sections_of(table: NumberTable, hints: Hints) -> tuple[Floats, str, list[str]]:
    """The sections in a table, as (section, 6); the name of their form; and warnings on what is in doubt."""
    if not 0 < len(table.numbers) <= 4 * MAX_ORDER or not np.isfinite(table.numbers).all():
        raise ValueError(f"give 1 to {MAX_ORDER // 2} sections of finite numbers")
    rows, names = _labelled_rows(table, hints)
    b, a = _polynomials(_columns(rows, names))
    is_negated = any(label(name).startswith("-a") for name in names)
    is_five = np.isnan(a[0, 0]) and not np.isnan(b[0, 0])
    sign = hints.feedback or table.feedback or ("added" if is_five else "subtracted")
    a = _negated(a) if sign == "added" and not is_negated else a
    if np.isnan(a[0, 0]):
        a[:, 0] = _unit(b, a, table.bits or (16 if names == _CMSIS_Q15 else 32), hints.post_shift)
    if not a[:, 0].all():
        raise ValueError("a section has a0 = 0; each is b0, b1, b2, a0, a1, a2")
    is_guess = is_five and not table.feedback
    warnings = [] if hints.feedback or is_negated else _sign_warnings(a, sign, is_guess)
    if any(table.column_names[1:]) and not (hints.columns or recursive.is_labelled(table)):
        hint = with_hint("columns", names)
        warnings.append(f"its header is not understood; if it means the usual order, write {hint}")
    name = "miniDSP's list" if table.feedback else _FORMS.get(names, "labelled numbers")
    return _sections(b, a), f"{name} with the feedback {sign}" if hints.feedback else name, warnings


def _labelled_rows(table: NumberTable, hints: Hints) -> tuple[Floats, tuple[str, ...]]:
    """A row of numbers for each section, and a name for each of its places."""
    if label_sections(table.row_names) or hints.layout == "columns":
        table = NumberTable(table.filled.T, column_names=table.row_names)
    if label_sections(table.column_names) and not hints.columns:
        _refuse_gaps(table, [bool(label(name)) for name in table.column_names])
        return table.cells, tuple(table.column_names)
    rows = _rows(table, hints)
    names = tuple(name.lower() for name in hints.columns or _stated_names(table, rows.ravel()))
    if rows.shape[1] > (len(names) or 5) and is_index(rows[:, 0]):
        rows = rows[:, 1:]
    names = names or _usual_names(rows, hints, is_file=bool(table.lines))
    if rows.shape[1] % len(names) or (len(rows) > 1 and rows.shape[1] != len(names)):
        raise ValueError(
            f"its rows have {rows.shape[1]} numbers, which do not go with the {len(names)} labels "
            f"{', '.join(names)}; name each number of a section in `columns`"
        )
    return rows.reshape(-1, len(names)), names


def _rows(table: NumberTable, hints: Hints) -> Floats:
    """The table's rows, or all its numbers as one row if its line breaks mean nothing."""
    heading = table.cells[0][~np.isnan(table.cells[0])]
    if len(table.cells) > 1 and len(heading) > 3 and is_index(heading):  # as pandas writes it
        table = table.without_first_row()
    first, last = np.flatnonzero(~np.isnan(table.cells).all(axis=0))[[0, -1]]
    width = last + 1 - first
    is_list = width == 1 or (table.layout == "wrapped" and width not in (4, 5, 6))
    is_scipy = width != 5 and has_a0(table.numbers) and "a" not in table.row_names[:1]
    if hints.layout == "wrapped" or is_list or is_scipy:
        return table.numbers[None]
    _refuse_gaps(table, slice(first, last + 1))
    return table.filled


def _refuse_gaps(table: NumberTable, columns: slice | list[bool]) -> None:
    if (gaps := np.isnan(table.cells[:, columns]).any(axis=1)).any():
        place = table.place(int(gaps.argmax()))
        raise ValueError(f"{place} has a section that lacks a number; fill it in, with 0 if meant")


def _stated_names(table: NumberTable, numbers: Floats) -> tuple[str, ...]:
    """The labels in a title or a remark. Those in the usual order may leave out what never changes."""
    stated = table.label_rows
    if has_q15_gaps(numbers) or has_a0(numbers):
        usual = _SCIPY, _CMSIS, ("b0", "b1", "b2", "-a1", "-a2") if has_q15_gaps(numbers) else ()
        stated = [row for row in stated if row not in usual]
    if len(stated) > 1:
        listed, hint = " and ".join(map(" ".join, stated[:2])), with_hint("columns", stated[0])
        raise ValueError(f"it has both the labels {listed}; say which hold, as in {hint}")
    return stated[0] if stated else ()


def _usual_names(rows: Floats, hints: Hints, is_file: bool) -> tuple[str, ...]:
    """Six numbers are SciPy's section and five CMSIS-DSP's, unless they look like something else."""
    numbers, (count, width) = rows.ravel(), rows.shape
    is_turned = not has_a0(numbers) and (width not in (4, 5, 6) or has_a0(rows.T.ravel()))
    if count in (5, 6) and is_turned and not hints.layout:
        hint = with_hint("layout", "columns")
        raise ValueError(f"it has {count} rows; if each column is a section, write {hint}")
    is_six, is_five = (width == size or (count == 1 and width % size == 0) for size in (6, 5))
    if not is_six and not is_five:
        sign = "" if width == 4 and _seem_negated(np.c_[np.ones(count), -rows[:, 2:]]) else "-"
        four = with_hint("columns", ["b1", "b2", f"{sign}a1", f"{sign}a2"])
        cure = f"b0 is left out, write {four}" if width == 4 else f"they run on, write {WRAPPED}"
        raise ValueError(
            f"its rows of {width} numbers are no second-order sections, which have six each "
            f"(b0, b1, b2, a0, a1, a2) or CMSIS-DSP's five. If {cure}; else name each in `columns`"
        )
    if is_six and has_q15_gaps(numbers) and (hints.post_shift is not None or not has_a0(numbers)):
        return _CMSIS_Q15
    if is_five and not (is_six and has_a0(numbers)):
        return _CMSIS
    swapped = np.roll(numbers.reshape(-1, 6), 3, axis=1)
    starts_with_1 = has_a0(swapped.ravel()) and not has_a0(numbers)
    if is_file and starts_with_1 and swapped[:, 4].any() and is_stable(swapped[:, 3:]):
        raise ValueError(
            "each section starts with 1, as if its denominator came first; if so, write "
            f"{with_hint('columns', _SCIPY[3:] + _SCIPY[:3])}, and if not, {with_hint('columns', _SCIPY)}"
        )
    return _SCIPY


def _columns(rows: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """The columns by their plain labels, with negated ones restored."""
    columns = {}
    for name, column in zip(names, rows.T, strict=True):
        key = label(name).lstrip("-")
        counts = re.fullmatch(_INDEX_NAMES, name) or is_index(column) or not (name or column.any())
        if key and key not in columns:
            columns[key] = -column if label(name).startswith("-") else column
        elif key or re.fullmatch(_SWITCH_NAMES, name) or not (counts or np.isnan(column).all()):
            raise ValueError(f"{name[:40]!r} is no label to follow; keep b0 to a2, each once")
    return columns


def _polynomials(columns: dict[str, Floats]) -> tuple[Floats, Floats]:
    """The numerator and denominator of each section. A b0 or an a0 that is not given is NaN."""
    powers = [int(key[1]) for key in columns] or [0]
    first = int(min(powers) == 1 < max(powers) - 1 and np.all(columns.get("a1") == 1))  # MATLAB's
    order, count = max(max(powers) - first, 1), len(next(iter(columns.values()), ()))
    optional = ["a0", "b0"] if order == 2 and "a0" not in columns else ["a0"]
    keys = [f"{letter}{first + power}" for letter in "ba" for power in range(order + 1)]
    if missing := [key for key in keys if key not in (*columns, *optional)]:
        raise ValueError(f"it has no {missing[0]}; add it. The b's must be the numerator")
    cells = np.transpose([columns.get(key, np.full(count, np.nan)) for key in keys])
    b, a = (np.pad(part, [(0, 0), (0, int(order == 1))]) for part in np.hsplit(cells, 2))
    return b, a


def _sections(b: Floats, a: Floats) -> Floats:
    with np.errstate(all="ignore"):
        b, a = np.nan_to_num(b / a[:, :1], nan=1), a / a[:, :1] + 0.0
    return np.hstack([b, a]) if a.shape[1] == 3 else np.vstack([*map(recursive.factored, b, a)])


def _unit(b: Floats, a: Floats, bits: int, post_shift: int | None) -> float:
    """The number that stands for the a0 that a table leaves out, by CMSIS-DSP's `postShift`."""
    numbers = np.nan_to_num(np.hstack([b, a]))
    if not recursive.are_words(numbers):
        return 2.0 ** -(post_shift or 0)
    bits = min(bits, 16) if np.abs(numbers).max() <= 2**15 else bits
    units = 2.0 ** (bits - 1 - np.arange(MOST_POST_SHIFT + 1))
    distances = np.array([_from_unit_gain_db(b, np.nan_to_num(a, nan=unit)) for unit in units])
    is_clear = distances.min() < _UNIT_GAIN_DB
    likely = distances.argmin() if is_clear else np.flatnonzero(distances < np.inf).max(initial=0)
    hint = with_hint("post_shift", int(likely))
    if post_shift is None:
        raise ValueError(
            "its sections are fixed-point words, whose scale the table does not show; give the postShift "
            f"of their arm_biquad_cascade init call. Words in which 2^{bits - 1 - likely} stands for 1 need {hint}"
        )
    if is_clear and distances[post_shift] > _WRONG_SCALE_DB:
        raise ValueError(f"it is unstable or far from a gain of 1, which it has with {hint}")
    return float(units[post_shift])


def _from_unit_gain_db(b: Floats, a: Floats) -> float:
    """How near the filter comes to a gain of 1, with either sign of the feedback that is stable."""
    stable = [Cascade(_sections(b, each)) for each in (a, _negated(a)) if is_stable(each)]
    return min((cascade.distance_db(1.0) for cascade in stable), default=np.inf)


def _negated(denominators: Floats) -> Floats:
    return np.c_[denominators[:, 0], -denominators[:, 1:]]


def _seem_negated(a: Floats) -> bool:
    """Whether only the other sign of the feedback is stable, or only it has complex poles."""
    own, other = (np.any(a[:, 1] ** 2 < sign * 4 * a[:, 0] * a[:, 2]) for sign in (1, -1))
    return is_stable(_negated(a)) and (not is_stable(a) or bool(other > own))


def _sign_warnings(a: Floats, sign: Feedback, is_guess: bool) -> list[str]:
    """Refuse a sign of the feedback that seems wrong, and warn of a guessed one that may be."""
    other = "added" if sign == "subtracted" else "subtracted"
    hint = with_hint("feedback", other)
    if not is_stable(_negated(a)) or not a[:, 1:].any():
        return []
    if not is_stable(a):
        raise ValueError(f"it is stable only with a1 and a2 {other}; if they are, write {hint}")
    cure = f"write {hint} for SciPy's sign of a1 and a2, or {with_hint('feedback', sign)} for CMSIS-DSP's"
    if is_guess and _seem_negated(a):
        raise ValueError(f"it has five numbers a section, but the signs seem to be SciPy's; {cure}")
    warning = (
        f"its five numbers a section are read as CMSIS-DSP's, but both signs are stable; {cure}"
    )
    return [warning] if is_guess else []

"""What becomes of the gain and the sample rate that a file states beside a filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fbgen.filters.cascade import Cascade
from fbgen.formats.table import Fact, NumberTable, with_hint

# A filter that comes this near to a stated gain has it already.
_SAME_GAIN_DB = 0.2
# Two sample rates agree within this share, since a file may state a rounded interval.
_SAME_RATE = 1e-4


@dataclass(frozen=True)
class Reading:
    """Where a spec gave a filter, and what else was found there. `gain` has been applied."""

    place: str
    rates: Sequence[float] = ()
    is_recording: bool = False
    gain: float = 1.0
    warnings: Sequence[str] = ()

    def rate_mismatch(self, sample_rate: float | None) -> str | None:
        """A sentence, if the file states other rates than that at which its filter is to run."""
        if not (sample_rate and self.rates):
            return None
        if any(abs(rate / sample_rate - 1) <= _SAME_RATE for rate in self.rates):
            return None
        return (
            f"the file of {self.place} is made for {self.rates[0]:.0f} Hz, and the filter would run at "
            f"{sample_rate:.10g} Hz; export it for that rate, or change `sample_rate`"
        )

    def check_rate(self, sample_rate: float | None) -> None:
        if mismatch := self.rate_mismatch(sample_rate):
            raise ValueError(mismatch)


def stated_gain(table: NumberTable, filters: Sequence[Cascade]) -> tuple[float, list[str]]:
    """The factor by which a file's gains multiply its filters, and a warning if that is in doubt.

    Variables surely multiply sections. Any other gain may only describe its filter, which then has it
    already; but sections that all start with 1 have had their gain taken out.
    """
    values = [fact.value for fact in table.gains]
    gain, sections = math.prod(values), filters[0].sections
    is_variable = all(fact.place == "variable" for fact in table.gains)
    if set(values) <= ({1} if is_variable else {0, 1}):  # as a title gives the gains of its bands
        return 1.0, []
    # A bare number may be the decibels that an equaliser was designed for.
    levels = [abs(gain), 10 ** (min(gain, 600) / 20)] if len(sections) else [abs(gain)]
    has_it = any(each.distance_db(level) < _SAME_GAIN_DB for each in filters for level in levels)
    is_bare = len(sections) and (sections[:, 0] == 1).all()
    if (is_variable and len(sections)) or (is_bare and not has_it):
        return _sure_gain(table, len(sections)), []
    if has_it and not is_bare:
        return 1.0, []
    if len(sections):
        _refuse_negative([fact for fact in table.gains if fact.place == "title"])
    if len(values) == 1 and is_variable and math.isfinite(gain):
        return gain, []
    if len(values) == 1 and gain > 0:
        cure = f"write {with_hint('scale', gain)} if that is meant, or else {with_hint('scale', 1)}"
        return gain, [f"it mentions a gain of {gain:.6g}, which is applied; {cure}"]
    cure = f"give the factor that is meant, as in {with_hint('scale', 1)}"
    return 1.0, [f"it mentions a gain that is no one plain factor, and is not applied; {cure}"]


def _sure_gain(table: NumberTable, sections: int) -> float:
    names = dict.fromkeys(fact.name for fact in table.gains if fact.place == "variable")
    if len(names) > 1:
        raise ValueError(f"it has several gains ({', '.join(names)}); give one as `scale`")
    if any(math.isnan(fact.value) for fact in table.gains):
        raise ValueError("it computes a gain, and fbgen runs no code; give it as `scale`")
    _refuse_negative([fact for fact in table.gains if fact.place != "variable"])
    return scale_of([fact.value for fact in table.gains], sections)


def _refuse_negative(gains: Sequence[Fact]) -> None:
    for gain in gains:
        if gain.value <= 0:
            raise ValueError(f"a gain of {gain.value:g} may be in dB; give a factor as `scale`")


def scale_of(values: Sequence[float], sections: int) -> float:
    """The product of scale values: one for all, or one for each section and perhaps one for the output."""
    if len(values) not in (1, sections, sections + 1):
        raise ValueError(
            f"{sections} sections cannot have {len(values)} scale values; check `scale`"
        )
    return math.prod(values)

"""The `[bank]` table of the family `custom`."""

import re
from fractions import Fraction
from math import lcm
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from fbgen.limits import MAX_BANDS, MAX_PERIOD
from fbgen.spec.cosine import check_transition
from fbgen.spec.messages import shown
from fbgen.spec.rational import widest_transition
from fbgen.spec.shares import Share
from fbgen.spec.tables import BankTable, Frequency
from fbgen.spec.taps import Filters, Taps

_SHARE: TypeAdapter[str] = TypeAdapter(Share)


def _rate(value: Any) -> str:
    """A share of the input's rate. A whole number `n` is a decimation factor, so `"1/n"`."""
    if type(value) in (int, str, Fraction) and (whole := re.fullmatch(r"(?:1/)?([1-9][0-9]{0,8})", str(value))):
        return f"1/{whole[1]}"
    try:
        return _SHARE.validate_python(value)
    except ValidationError:
        raise ValueError(
            f'{shown(value)} is no rate; give a decimation factor such as 4, or a fraction up to 1 such as "2/3"'
        ) from None


def _rates(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return _rate(value)
    if not 1 <= len(value) <= MAX_BANDS:
        raise ValueError(f"there are {len(value)}; give 1 to {MAX_BANDS}, one a band")
    return tuple(map(_rate, value))


class CustomTable(BankTable):
    family: Literal["custom"]
    rates: Annotated[str | tuple[str, ...], BeforeValidator(_rates)] | None = None
    analysis: Filters | None = None
    synthesis: Filters | None = None
    lowpass: Taps | None = None
    transition: Frequency | None = None
    normalize: bool = Field(True, strict=True)

    @property
    def remedy(self) -> str:
        return "use better filters, or check their order, `rates` and `transition`"

    @property
    def fractions(self) -> list[Fraction]:
        """Each band's rate; by default the bands are equal and critically sampled."""
        count = len(self.analysis or self.synthesis or range(2))
        rates = self.rates or f"1/{count}"
        return [Fraction(rate) for rate in ([rates] * count if isinstance(rates, str) else rates)]

    @property
    def widths(self) -> list[Fraction]:
        """Each band's share of the spectrum. Oversampled bands share it in proportion to their rates."""
        total = max(sum(self.fractions), 1)
        return [rate / total for rate in self.fractions]

    @property
    def edge_width(self) -> float:
        """`transition`, or half the narrowest band."""
        return self.transition or min(float(min(self.widths)), widest_transition(self.widths)) / 2

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        sides = {side: filters for side in ("analysis", "synthesis") if (filters := getattr(self, side))}
        if bool(self.lowpass) == bool(sides):
            raise ValueError("give `analysis`, `synthesis` or both; or, for a two-band QMF, only its `lowpass`")
        rates = self.fractions
        if self.lowpass and rates != [Fraction(1, 2)] * 2:
            raise ValueError("`lowpass` makes two bands at half the rate; remove `rates`, or give `analysis`")
        for side, filters in sides.items():
            if len(filters) != len(rates):
                raise ValueError(f"{side} has {len(filters)} filters, but there are {len(rates)} bands; give one each")
        if lcm(*(rate.denominator for rate in rates)) > MAX_PERIOD:
            raise ValueError(f"these rates repeat only after more than {MAX_PERIOD} samples; use smaller denominators")
        if len(sides) == 2 and sum(rates) < 1:
            raise ValueError(f"the rates add up to {sum(rates)}, so no synthesis can rebuild the input; they need 1")
        if self.widths == [1]:
            raise ValueError("one filter at the full rate is no bank; give more filters, or `rates`")
        check_transition(self.edge_width, widest_transition(self.widths))
        return self


TABLE = CustomTable

"""The `[bank]` table of the family `custom`."""

import re
from fractions import Fraction
from itertools import pairwise
from math import lcm
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    StrictBool,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from fbgen.limits import MAX_BANDS, MAX_PERIOD
from fbgen.spec.chains import Chain
from fbgen.spec.cosine import check_transition
from fbgen.spec.messages import shown
from fbgen.spec.rational import widest_transition
from fbgen.spec.sections import Sections
from fbgen.spec.shares import Share
from fbgen.spec.tables import BankTable, Frequency
from fbgen.spec.taps import Filter, Filters

_SHARE: TypeAdapter[str] = TypeAdapter(Share)
_WHOLE = "([1-9][0-9]{0,8})"


def _rate(value: Any) -> str:
    """A band's rate over the input's. A whole number `n` is a decimation factor, so `"1/n"`."""
    text = str(value) if type(value) in (int, str, Fraction) else ""
    if factor := re.fullmatch(_WHOLE, text):
        return f"1/{factor[1]}"
    if ratio := re.fullmatch(rf"\s*{_WHOLE}\s*/\s*{_WHOLE}\s*", text):
        return f"{ratio[1]}/{ratio[2]}"
    try:
        return _SHARE.validate_python(value)
    except ValidationError:
        raise ValueError(
            f'{shown(value)} is no rate; give a decimation factor such as 4, or a fraction such as "2/3"'
        ) from None


def _rates(value: Any) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return _rate(value)
    if not 1 <= len(value) <= MAX_BANDS:
        raise ValueError(f"there are {len(value)}; give 1 to {MAX_BANDS}, one a band")
    return tuple(map(_rate, value))


def _edge(value: Any, frequency: ValidatorFunctionWrapHandler) -> float:
    """A frequency, which may also be an end of the spectrum."""
    return float(value) if type(value) in (int, float) and value in (0, 1) else frequency(value)


def _is_recursive(given: Any) -> bool:
    return isinstance(given, Sections) or (
        isinstance(given, Chain) and len(given.cascade.sections) > 0
    )


class CustomTable(BankTable):
    family: Literal["custom"]
    rates: Annotated[str | tuple[str, ...], BeforeValidator(_rates)] | None = None
    analysis: Filters | None = None
    synthesis: Filters | None = None
    lowpass: Filter = None
    edges: tuple[Annotated[Frequency, WrapValidator(_edge)], ...] | None = None
    transition: Frequency | None = None
    normalize: StrictBool = True
    as_given: StrictBool | None = None

    @property
    def remedy(self) -> str:
        return "use better filters, or check their order, `rates`, `edges` and `transition`"

    @property
    def fractions(self) -> list[Fraction]:
        """Each band's rate; by default the bands are equal and critically sampled."""
        count = len(self.analysis or self.synthesis or range(2))
        rates = self.rates or f"1/{count}"
        return [Fraction(rate) for rate in ([rates] * count if isinstance(rates, str) else rates)]

    @property
    def is_full_rate(self) -> bool:
        return set(self.fractions) == {1}

    @property
    def filters(self) -> list[Any]:
        return [
            *(self.analysis or ()),
            *(self.synthesis or ()),
            *([self.lowpass] if self.lowpass else []),
        ]

    @property
    def is_recursive(self) -> bool:
        return any(map(_is_recursive, self.filters))

    @property
    def chains(self) -> list[Chain]:
        return [each for each in self.filters if isinstance(each, Chain)]

    @property
    def has_chains(self) -> bool:
        return bool(self.chains)

    @property
    def widths(self) -> list[Fraction]:
        """Each band's share of the spectrum.

        Oversampled bands share it in proportion to their rates.
        """
        total = max(sum(self.fractions), 1)
        return [rate / total for rate in self.fractions]

    @property
    def bounds(self) -> list[float]:
        """From `edges`: where the first band starts, and where each band ends.

        Empty without that key.
        """
        bounds, count = list(self.edges or ()), len(self.fractions)
        if bounds and len(bounds) <= count and bounds[0] != 0:
            bounds.insert(0, 0.0)
        return [*bounds, 1.0] if bounds and len(bounds) == count else bounds

    @property
    def edge_width(self) -> float:
        """`transition`, or half the narrowest band."""
        if self.widths == [1]:
            return self.transition or 0.5
        return self.transition or min(float(min(self.widths)), widest_transition(self.widths)) / 2

    @model_validator(mode="after")
    def _buildable(self, info: ValidationInfo) -> Self:
        sides = {
            side: filters for side in ("analysis", "synthesis") if (filters := getattr(self, side))
        }
        if bool(self.lowpass) == bool(sides):
            raise ValueError(
                "give `analysis`, `synthesis` or both; or, for a two-band QMF, only its `lowpass`"
            )
        self._check_rates(sides)
        if not self.as_given:
            self._check_file_rates(sides, (info.context or {}).get("sample_rate"))
        bounds = self.bounds
        if self.edges is not None:
            count = len(self.fractions)
            if len(bounds) != count + 1 or any(low >= high for low, high in pairwise(bounds)):
                raise ValueError(
                    f"edges must rise, and {count} filters need {count - 1} where they meet; one more is "
                    "the top of the last band, and another the bottom of the first"
                )
            widest = min(max(low, 1 - high) for low, high in pairwise(bounds))
            if self.transition and widest:
                check_transition(self.transition, widest)
        elif self.widths != [1]:
            check_transition(self.edge_width, widest_transition(self.widths))
        return self

    def _check_file_rates(
        self, sides: dict[str, tuple[Any, ...]], sample_rate: float | None
    ) -> None:
        """A table for a decimated band may serve at any rate, so there another rate only draws a warning."""
        for filters in sides.values() or [(self.lowpass,)]:
            for given, rate in zip(filters, self.fractions, strict=False):
                if not isinstance(given, Chain) and (given.reading.is_recording or rate == 1):
                    given.reading.check_rate(sample_rate and sample_rate * rate.numerator)

    def _check_rates(self, sides: dict[str, tuple[Any, ...]]) -> None:
        rates = self.fractions
        if self.lowpass and rates != [Fraction(1, 2)] * 2:
            raise ValueError(
                "`lowpass` makes two bands at half the rate; remove `rates`, or give `analysis`"
            )
        for side, filters in sides.items():
            if len(filters) != len(rates):
                raise ValueError(
                    f"{side} has {len(filters)} filters, but there are {len(rates)} bands; give one each"
                )
            for index, (given, rate) in enumerate(zip(filters, rates, strict=True)):
                if rate.numerator > 1 and (isinstance(given, Chain) or _is_recursive(given)):
                    raise ValueError(
                        f"bank.{side}[{index}] is recursive or a chain, "
                        f'so its rate must be a whole factor, not "{rate}"'
                    )
        if len(rates) > 1 and max(rates) > 1:
            raise ValueError(
                f'"{max(rates)}" is no rate for one of several bands; only a lone filter may raise it'
            )
        if max(lcm(*(rate.denominator for rate in rates)), rates[0].numerator) > MAX_PERIOD:
            raise ValueError(
                f"these rates repeat only after more than {MAX_PERIOD} samples; use smaller numbers"
            )
        if len(sides) == 2 and sum(rates) < 1:
            raise ValueError(
                f"the rates add up to {sum(rates)}, so no synthesis can rebuild the input; they need 1"
            )


TABLE = CustomTable

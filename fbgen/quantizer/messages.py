"""What a user should know of an integer bank: warnings where it falls short, and notes on its choices."""

from collections.abc import Iterator

from fbgen.bank import requirements
from fbgen.bank.requirements import Check
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.chain import joined
from fbgen.limits import MAX_ACCUMULATOR_BITS
from fbgen.quantizer import fidelity
from fbgen.quantizer.candidate import Candidate
from fbgen.quantizer.chain import Chain, judges_each_band, pins
from fbgen.quantizer.noise import Snr
from fbgen.quantizer.targets import (
    END_TO_END_ALLOWANCE_DB,
    UNDER_CEILING_DB,
    least_ceiling_db,
    least_default_snr_db,
)

# Pinned widths that leave less than this SNR, and much less than the default, get a warning.
_NOISY_DB = 60.0


def end_to_end_check(fixed: FixedBank, simulated: Snr) -> Check | None:
    """Hold the integer round trip against the input. A miss is a warning, since pins may force it."""
    required_db = fixed.spec.bank.min_reconstruction_snr_db
    if required_db is None or simulated.end_to_end_db is None:
        return None
    scope = f"in integers, where it may lose {END_TO_END_ALLOWANCE_DB:g} dB"
    floor_db = required_db - END_TO_END_ALLOWANCE_DB
    return Check(
        "bank.min_reconstruction_snr_db", floor_db, simulated.end_to_end_db, scope, binding=False
    )


def ceiling(chain: Chain) -> str:
    """Name the one true bound on the SNR."""
    return (
        f"the ceiling of {least_ceiling_db(chain):.1f} dB that rounding the output to "
        f"{chain.output_key} = {chain.output_bits} sets"
    )


def warnings(fixed: FixedBank, simulated: Candidate) -> list[str]:
    """Return a sentence for each way in which the bank falls short without failing the build."""
    noise = _noise_warnings(fixed, simulated.chain, simulated.snr)
    return [*_response_warnings(fixed, simulated), *noise]


def _response_warnings(fixed: FixedBank, found: Candidate) -> Iterator[str]:
    way = _without_pins(fixed)
    missed = [check for check in found.checks if not (check.passed or check.binding)]
    if missed and all(check.passed for check in requirements.checks(fixed.bank)):
        yield from (f"With quantized coefficients, {check}. {way}" for check in missed)
    for stopband in sorted(found.response.stopbands, key=lambda each: each.loss_db)[-1:]:
        if stopband.loss_db > fidelity.MOST_LOSS_DB:
            yield (
                f"Quantizing lowers the attenuation of {stopband.side} from {stopband.designed_db:.1f} "
                f"to {stopband.found_db:.1f} dB. {way}"
            )
    for side, size_db, frequency in found.response.deviations:
        if size_db > fidelity.MOST_DEVIATION_DB:
            rate = fixed.spec.sample_rate
            where = f"{frequency * rate / 2:.5g} Hz" if rate else f"{frequency:.3g} of Nyquist"
            yield f"Quantizing moves the response of {side} by {size_db:.2f} dB at {where}. {way}"


def _noise_warnings(fixed: FixedBank, chain: Chain, simulated: Snr) -> Iterator[str]:
    table, default_db, way = fixed.spec.fixed, least_default_snr_db(chain), _without_pins(fixed)
    if table.rounding == "floor":
        nearest = 'For less noise, use rounding = "nearest".'
        way = f"{way} {nearest}" if pins(table) else nearest
    if table.min_snr_db is None and fixed.min_snr_db is not None and fixed.min_snr_db < default_db:
        is_near_ceiling = fixed.min_snr_db > least_ceiling_db(chain) - UNDER_CEILING_DB
        reason = f"That is close to {ceiling(chain)}." if is_near_ceiling else way
        yield (
            f"The default fixed.min_snr_db of {default_db:g} dB is lowered to {fixed.min_snr_db:g} dB. "
            f"{reason} To accept it, set fixed.min_snr_db = {fixed.min_snr_db:g}."
        )
    if (check := end_to_end_check(fixed, simulated)) and not check.passed:
        yield (
            f"The integer round trip reaches {check.measured:.1f} dB against the input, not the "
            f"{check.required + END_TO_END_ALLOWANCE_DB:g} dB of bank.min_reconstruction_snr_db. {way}"
        )
    least_db, bands_db = simulated.worst_db, simulated.bands_db
    is_open = table.min_snr_db is None and pins(table) and not table.lossless
    if is_open and least_db < min(_NOISY_DB, default_db - fidelity.MOST_LOSS_DB):
        is_band = judges_each_band(fixed.bank) and least_db in bands_db
        subject = f"Band {bands_db.index(least_db)}" if is_band else "The bank"
        yield (
            f"{subject} has an SNR of only {least_db:.1f} dB against floating point. "
            f"{way} Or set fixed.min_snr_db to the least that you accept."
        )


def _without_pins(fixed: FixedBank) -> str:
    if pinned := pins(fixed.spec.fixed):
        return f"For more, remove {' and '.join(pinned)} from [fixed]."
    return f"No word lengths within a {MAX_ACCUMULATOR_BITS}-bit accumulator were found that do better."


def notes(fixed: FixedBank, *, has_stage_gains: bool) -> Iterator[str]:
    """Yield a sentence for each choice that a reviewer would not expect."""
    table, required_db = fixed.spec.fixed, fixed.spec.bank.min_reconstruction_snr_db
    if has_stage_gains:
        yield (
            "Stages carry gains that make better use of the pinned bits, so their coefficients are multiples of the "
            "designed ones. The gains cancel, or are part of the subbands' scale."
        )
    yield from _pinned_coefficient_notes(fixed)
    widest = max(max(stage.bits, stage.coefficient_bits) for stage in joined(fixed).stages)
    if widest > 32 and fixed.min_snr_db and table.favour == "c" and not pins(table):
        yield (
            f"An SNR of {fixed.min_snr_db:g} dB takes numbers of up to {widest} bits, which are slow on a "
            "32-bit processor. If less will do, set a lower fixed.min_snr_db."
        )
    rounded_db = 6.02 * table.input_bits - 6
    if len(fixed.graphs) == 2 and not table.lossless and (required_db or 0) > rounded_db:
        yield (
            f"input_bits = {table.input_bits} is the limit once bands are changed: rounding the output leaves "
            f"{rounded_db:.1f} dB. Only untouched bands can do better, by rounding back to the input's samples."
        )


def _pinned_coefficient_notes(fixed: FixedBank) -> Iterator[str]:
    if not (pinned := fixed.spec.fixed.coefficient_bits):
        return
    for direction, graph in fixed.graphs.items():
        for stage in graph.stages:
            used = (
                f"The coefficients of {direction} stage {stage.name!r} use {stage.coefficient_bits}"
            )
            fills_accumulator = stage.accumulator_bits in (32, MAX_ACCUMULATOR_BITS)
            is_shorter = 0 < stage.coefficient_bits < pinned
            if stage.coefficient_bits > pinned:
                yield f"{used} bits, not {pinned}: they also scale its operands up to its result's finer steps."
            elif is_shorter and fills_accumulator and not stage.is_fft_pass:
                yield f"{used} of their {pinned} bits, so that its accumulator fits {stage.accumulator_bits} bits."

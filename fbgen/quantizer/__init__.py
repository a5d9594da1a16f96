"""From a float bank to an integer one that is proved not to overflow and meets its spec.

`quantize` runs five steps, each in a module of its own:

1. `scaling`       bounds every signal, which fixes its binary point at any word length
2. `word_lengths`  finds the cheapest word lengths that meet the `targets`
3. `tuning`        rounds the coefficients, and tries neighbouring integers
4. `bounds`        proves the range of every word and accumulator
5. `confirmation`  simulates the result

The first three work on estimates. Where the proof or the simulation disagrees, they run again with
a margin.
"""

import logging

import numpy as np
from threadpoolctl import threadpool_limits

from fbgen import progress
from fbgen.bank import Bank
from fbgen.errors import InputError
from fbgen.fixed.bank import FixedBank
from fbgen.quantizer import confirmation, lossless
from fbgen.quantizer.bounds import prove
from fbgen.quantizer.chain import Chain
from fbgen.quantizer.scaling import Scaling
from fbgen.quantizer.search_space import search_space
from fbgen.quantizer.simulation import simulate
from fbgen.quantizer.stage_gains import with_filled_words
from fbgen.quantizer.targets import set_targets
from fbgen.quantizer.tuning import round_and_tune
from fbgen.quantizer.word_lengths import choose_word_lengths

_ATTEMPTS = 10
_PEAK_ALLOWANCE = 1.05  # on a peak that was underestimated, so that one more attempt is enough

_log = logging.getLogger("fbgen")


def quantize(bank: Bank) -> FixedBank:
    """Choose word lengths, binary points and integer coefficients as the spec's `[fixed]` asks."""
    if not isinstance(bank, Bank):
        raise InputError(f"quantize() takes the result of design(), not {type(bank).__name__}")
    with progress.step("Quantizing"), threadpool_limits(1):
        chain = lossless.lifted_chain(bank) if bank.spec.fixed.lossless else Chain.of(bank)
        peak_margins, snr_margin_db = np.ones(chain.last), 0.0
        for attempts_left in reversed(range(_ATTEMPTS)):
            space = with_filled_words(search_space(Scaling(chain, peak_margins)))
            targets = set_targets(space.ample_candidate, snr_margin_db)
            bits = choose_word_lengths(space, targets)
            candidate = round_and_tune(space, bits, targets)

            fixed, overflow = prove(candidate)
            if np.any(overflow > 1):
                peak_margins = peak_margins * np.where(overflow > 1, _PEAK_ALLOWANCE * overflow, 1)
                continue

            simulation = simulate(fixed, chain.test_power)
            shortfall_db = confirmation.shortfall_db(fixed, simulation, targets)
            if shortfall_db and attempts_left and not np.array_equal(bits, space.ample):
                snr_margin_db = 2 * snr_margin_db + shortfall_db
                continue

            fixed = confirmation.confirmed(
                fixed, simulation, targets, has_stage_gains=candidate.chain is not chain
            )
            for text in confirmation.warnings(fixed, simulation.snr):
                _log.warning("%s", text, extra={"in_report": True})
            return fixed
    raise InputError(
        "such short coefficients change the bank beyond any bound; raise fixed.coefficient_bits"
    )

"""From a float bank to an integer one that is proved not to overflow and meets its spec.

`search` is the loop, and the other modules are its steps:

    chain          joins analysis and synthesis into the one graph that is quantized
    targets        lists every figure that the integer bank must reach
    error_model    says how much each bit of each stage adds to each figure
    word_lengths   finds the cheapest widths under that model, with the prices of `cost`, by the
                   integer program of `widths` and `unit_choice`
    scaling        turns widths into binary points and shifts, and `rounding` makes the graph
    candidate      measures that graph, with `noise` and `fidelity`
    tuning         improves short coefficients, as do `stage_gains`
    bounds         proves the range of every word and accumulator
    simulation     runs the result

`messages` and `refusal` say what a user should know of the outcome, and `evidence` feeds the report.
"""

import logging
from dataclasses import replace

from threadpoolctl import threadpool_limits

from fbgen import progress
from fbgen.bank import Bank
from fbgen.errors import InputError
from fbgen.fixed.bank import FixedBank
from fbgen.quantizer import messages, refusal
from fbgen.quantizer.search import Search
from fbgen.quantizer.stage_gains import with_stage_gains
from fbgen.quantizer.targets import applied_snr_db

_log = logging.getLogger("fbgen")


def quantize(bank: Bank) -> FixedBank:
    """Choose word lengths, binary points and integer coefficients as the spec's `[fixed]` asks."""
    if not isinstance(bank, Bank):
        raise InputError(f"quantize() takes the result of design(), not {type(bank).__name__}")
    with progress.step("Quantizing"), threadpool_limits(1):
        plain = Search.of(bank)
        refusal.check_ceiling(plain.chain)
        search = with_stage_gains(plain)
        fixed, measured = search.run()
        refusal.check_requirements(measured)
        fixed = replace(fixed, min_snr_db=applied_snr_db(measured))
        notes = messages.notes(fixed, has_stage_gains=search is not plain)
        for text in messages.warnings(fixed, measured):
            _log.warning("%s", text, extra={"in_report": True})
        return replace(fixed, notes=tuple(notes))

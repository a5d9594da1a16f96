"""Tunes coefficients where plain rounding falls short: of a pinned width, or of a cheaper multiplier."""

from collections.abc import Callable
from itertools import chain as concatenated

from fbgen.graph.model import Direction
from fbgen.quantizer.candidate import Candidate
from fbgen.quantizer.coefficient_search import can_tune, tuned_graphs, tuned_sides
from fbgen.quantizer.cost import COEFFICIENT_STEPS
from fbgen.quantizer.rounding import is_stable, with_shorter_coefficients
from fbgen.quantizer.targets import Target, noise_targets, response_targets, targets

# A decibel of SNR beyond the spec's is worth this many decibels of attenuation.
_SNR_WORTH = 0.25
# Tuning is worth about a bit of stopband, and lucky rounding may give a second.
_BITS_WON = 2


def shortened(
    start: Candidate, side: Direction, suffice: Callable[[list[Target]], bool]
) -> Candidate:
    """Return a candidate whose side has cheaper coefficients, if tuning makes up for the lost bits."""
    chain, stages = start.chain, start.graph.stages
    own = [index for index in chain.indices(side) if not stages[index].is_fft_pass]
    if chain.table.coefficient_bits or chain.table.lossless or not (own and can_tune(chain)):
        return start
    widest = max(stages[index].coefficient_bits for index in own)
    steps = [step for step in COEFFICIENT_STEPS[chain.table.favour] if step < widest]
    if not steps or widest - steps[-1] > _BITS_WON:
        return start
    graph = with_shorter_coefficients(chain, start.graph, own, steps[-1])
    if not (is_stable(chain, graph) and suffice(noise_targets(Candidate.of(chain, graph, start)))):
        return start
    graphs = concatenated([graph], tuned_sides(chain, graph, side))
    candidates = (Candidate.of(chain, each, start) for each in graphs)
    return next((each for each in candidates if suffice(targets(each))), start)


def tuned(plain: Candidate) -> Candidate:
    """Return the candidate of the greatest merit, with the same word lengths."""
    if plain.chain.table.lossless or not is_worth_tuning(plain):
        return plain
    graphs = tuned_graphs(plain.chain, plain.graph)
    return max([plain, *(Candidate.of(plain.chain, graph, plain) for graph in graphs)], key=merit)


def is_worth_tuning(candidate: Candidate) -> bool:
    """Whether it falls short of a requirement or of a side's stopband, which is what tuning improves."""
    missed = any(not check.passed for check in candidate.checks)
    declared = (each for each in candidate.response.stopbands if each.is_declared)
    return missed or any(each.found_db < each.aim_db for each in declared)


def _response_margin_db(candidate: Candidate) -> float:
    """Return the least by which a figure of the response passes what is wanted of it."""
    return min((each.spare_db for each in response_targets(candidate)), default=0.0)


def merit(candidate: Candidate) -> tuple[bool, float]:
    """Rank candidates by whether they meet the spec, and then by their response and their noise."""
    binding = (each for each in targets(candidate) if each.binding)
    meets_spec = all(each.found_db >= each.promise_db + each.margin_db / 2 for each in binding)
    return meets_spec, _response_margin_db(candidate) + _SNR_WORTH * candidate.snr.worst_db

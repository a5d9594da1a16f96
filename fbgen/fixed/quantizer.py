"""From a float bank to an integer one that is proved not to overflow and meets its spec."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from fbgen import progress, requirements
from fbgen.arrays import Floats
from fbgen.bank import Bank
from fbgen.errors import InputError, RequirementError
from fbgen.fixed import lossless, proof
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.chain import Chain, joined, parted
from fbgen.fixed.cost import cost
from fbgen.fixed.formats import output_stages
from fbgen.fixed.gains import all_gains
from fbgen.fixed.goals import goal_for, refuse_unreachable
from fbgen.fixed.model import FixedGraph
from fbgen.fixed.noise import EXACT_DB
from fbgen.fixed.scaling import rescaled
from fbgen.fixed.search import FEWEST_BITS, Space, is_stable, search
from fbgen.fixed.simulation import simulate
from fbgen.fixed.trial import Goal, Trial, Trials
from fbgen.fixed.tuning import tuned
from fbgen.limits import MAX_ACCUMULATOR_BITS

_WORTH_TUNING_DB = 0.2
_WORTH_SCALING_DB = 1.0
_SNR_WORTH = 0.25  # a decibel of SNR that is not required, in decibels of attenuation
_SIMULATION_MARGIN_DB = 0.08  # between one draw of noise and another
_HOPELESS_DB = 20.0  # of margin on the model, beyond which ample words are taken as they are
_ATTEMPTS = 10  # the search works on estimates; proof and simulation have the last word


def quantize(bank: Bank) -> FixedBank:
    """Choose word lengths, binary points and integer coefficients as the spec's `[fixed]` asks."""
    if not isinstance(bank, Bank):
        raise InputError(f"quantize() takes the result of design(), not {type(bank).__name__}")
    with progress.step("Quantizing"), threadpool_limits(1):
        chain = lossless.lifted_chain(bank) if bank.spec.fixed.lossless else Chain.of(bank)
        stretch, extra_db = np.ones(chain.last), 0.0
        for attempts_left in reversed(range(_ATTEMPTS)):
            best, goal = _chosen(Space.of(chain, tuple(stretch)), extra_db)
            fixed, overflow = _proved(best.chain, best.graph)
            if np.any(overflow > 1):
                stretch *= np.where(overflow > 1, 1.05 * overflow, 1)
                continue
            fixed = replace(fixed, min_snr_db=goal.min_snr_db, notes=_notes(fixed, best.chain is not chain))
            if goal.min_snr_db is None:
                return fixed
            simulated = simulate(fixed, chain.test_power)[0]
            if simulated.worst_db >= goal.min_snr_db + _SIMULATION_MARGIN_DB or not attempts_left:
                requirements.enforce(
                    simulated.checks(goal.min_snr_db, goal.min_snr_db), "allow longer words in [fixed]"
                )
                return fixed
            extra_db = 2 * extra_db + goal.min_snr_db + 2 * _SIMULATION_MARGIN_DB - simulated.worst_db
    raise InputError("such short coefficients change the bank beyond any bound; raise fixed.coefficient_bits")


def _chosen(space: Space, extra_db: float) -> tuple[Trial, Goal]:
    chain, graph = space.chain, space.graph(space.ample)
    if not is_stable(chain, graph):
        raise RequirementError(
            "rounded feedback coefficients put a pole too near instability; raise fixed.coefficient_bits"
        )
    ample = Trials(chain)(graph)
    goal = goal_for(chain, ample, extra_db)
    if extra_db > _HOPELESS_DB and ample.meets(goal):
        return ample, goal
    best = _cheapest(space, ample, goal)
    short = best is None or _lost_db(best) > _WORTH_SCALING_DB
    if short and chain.table.coefficient_bits and not chain.table.lossless:
        best = _best_for_width(space, ample, goal, extra_db, best)
    return best or refuse_unreachable(chain, ample, goal), goal


def _lost_db(trial: Trial) -> float:
    return trial.chain.bank.figures.attenuation_db - trial.attenuation_db


def _tuned_to_meet(start: Trial, goal: Goal) -> Iterator[Trial]:
    trials = map(Trials(start.chain), tuned(start.chain, start.graph))
    return (trial for trial in trials if trial.meets(goal))


def _cheapest(space: Space, ample: Trial, goal: Goal) -> Trial | None:
    chain, trials = space.chain, Trials(space.chain)
    if not ample.meets(goal):
        return next(_tuned_to_meet(ample, goal), None)
    bits = search(space, trials, goal, ample)
    best = trials(space.graph(bits))
    # Where the response and not the noise holds the coefficients up, tuned ones may do with a bit less.
    shorter = space.free & (bits > FEWEST_BITS) & np.isin(np.arange(len(bits)), chain.last + np.arange(chain.split))
    fewer = space.stable_graph(bits - shorter) if shorter.any() else None
    if fewer and trials(fewer).is_quiet(goal) and (cheaper := next(_tuned_to_meet(trials(fewer), goal), None)):
        return cheaper
    if _lost_db(best) > _WORTH_TUNING_DB:
        return min(best, next(_tuned_to_meet(best, goal), best), key=_lost_db)
    return best


def _best_for_width(space: Space, ample: Trial, goal: Goal, extra_db: float, plain: Trial | None) -> Trial | None:
    """Make the most of pinned coefficients, by gains between the stages and by all the ways of tuning."""
    space, start = rescaled(space, ample, goal)
    aim, trials, table = goal_for(space.chain, start, extra_db), Trials(space.chain), space.chain.table
    if start.meets(aim):
        start = trials(space.graph(search(space, trials, aim, start)))
    if plain and table.data_bits and cost(start.graph, table.favour) > cost(plain.graph, table.favour):
        start = plain  # on a datapath that is pinned throughout, a short accumulator counts for more
    if goal.min_snr_db is None:
        goal = Goal(None, -EXACT_DB, -EXACT_DB, goal.attenuation_db)
    found = [trial for trial in (plain, start) if trial and trial.meets(goal)] + list(_tuned_to_meet(start, goal))
    return max(found, key=lambda trial: trial.attenuation_db + _SNR_WORTH * trial.snr.worst_db, default=None)


def _proved(chain: Chain, graph: FixedGraph) -> tuple[FixedBank, Floats]:
    """The bank with its bounds, and for each stage a factor that is above 1 if its peak was underestimated."""
    graph = replace(graph, stages=tuple(stage.without_zeros() for stage in graph.stages))
    gains = all_gains(graph.linear())
    peaks = proof.word_peaks(graph, gains)
    if chain.table.lossless:
        fixed = lossless.completed(chain, graph, peaks)
        widest = max(stage.accumulator_bits for stage in joined(fixed, always=True).stages)
        return fixed, np.full(chain.last, 2.0 ** max(widest - MAX_ACCUMULATOR_BITS, 0))
    fixed, split, outputs = parted(chain, graph), chain.split, output_stages(chain)
    if fixed.analysis:
        fixed = replace(fixed, analysis=proof.with_bounds(fixed.analysis, peaks, any_input=True))
    if fixed.synthesis:
        loops = [own.l1[number] for number, own in enumerate(gains)][split:]
        fixed = replace(
            fixed, synthesis=proof.with_bounds(fixed.synthesis, peaks[split:], any_input=False, loops=loops)
        )
    factors = []
    for number, stage in enumerate(joined(fixed).stages, 1):
        inner = number not in outputs
        unsafe = stage.accumulator_bits > MAX_ACCUMULATOR_BITS or (inner and stage.saturates and number in stage.reads)
        factors.append(max(proof.excess(stage, peaks[number]) * inner, 1.5 if unsafe else 1))
    return fixed, np.array(factors)


def _notes(fixed: FixedBank, has_gains: bool) -> tuple[str, ...]:
    """Where coefficients do not have their pinned width or their designed scale, and why."""
    pinned = fixed.spec.fixed.coefficient_bits
    notes = [
        f"Stages carry gains that make better use of {pinned} bits, so their coefficients are multiples of the "
        "designed ones. The gains cancel, or are part of the subbands' scale."
    ] * has_gains
    for direction, graph in fixed.graphs.items():
        for stage in graph.stages:
            used = f"The coefficients of {direction} stage {stage.name!r} use {stage.coefficient_bits}"
            if pinned and stage.coefficient_bits > pinned:
                notes.append(f"{used} bits, not {pinned}: they also scale its operands up to its result's finer steps.")
            elif (
                pinned and 0 < stage.coefficient_bits < pinned and stage.accumulator_bits in (32, MAX_ACCUMULATOR_BITS)
            ):
                notes.append(
                    f"{used} of their {pinned} bits, so that its accumulator fits {stage.accumulator_bits} bits."
                )
    return tuple(notes)

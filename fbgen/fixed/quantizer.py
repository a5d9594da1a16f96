"""From a float bank to an integer one that is proved not to overflow and meets its spec."""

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
from fbgen.fixed.formats import output_stages
from fbgen.fixed.gains import all_gains
from fbgen.fixed.goals import goal_for, refuse_unreachable
from fbgen.fixed.model import FixedGraph
from fbgen.fixed.search import FEWEST_BITS, Space, is_stable, search
from fbgen.fixed.simulation import simulate
from fbgen.fixed.trial import Goal, Trial, Trials
from fbgen.fixed.tuning import tuned
from fbgen.limits import MAX_ACCUMULATOR_BITS

_WORTH_TUNING_DB = 0.2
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
            graph, goal = _chosen(Space.of(chain, tuple(stretch)), extra_db)
            fixed, overflow = _proved(chain, graph)
            if np.any(overflow > 1):
                stretch *= np.where(overflow > 1, 1.05 * overflow, 1)
                continue
            fixed = replace(fixed, min_snr_db=goal.min_snr_db, notes=_notes(fixed))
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


def _chosen(space: Space, extra_db: float) -> tuple[FixedGraph, Goal]:
    chain, trials = space.chain, Trials(space.chain)
    graph = space.graph(space.ample)
    if not is_stable(chain, graph):
        raise RequirementError(
            "rounded feedback coefficients put a pole too near instability; raise fixed.coefficient_bits"
        )
    ample = trials(graph)
    goal = goal_for(chain, ample, extra_db)

    def tuned_to_meet(start: FixedGraph) -> Trial | None:
        return next((trial for trial in map(trials, tuned(chain, start)) if trial.meets(goal)), None)

    if not ample.meets(goal):
        return (tuned_to_meet(graph) or refuse_unreachable(chain, ample, goal)).graph, goal
    if extra_db > _HOPELESS_DB:
        return graph, goal
    bits = search(space, trials, goal, ample)
    best = trials(space.graph(bits))
    # Where the response and not the noise holds the coefficients up, tuned ones may do with a bit less.
    shorter = space.free & (bits > FEWEST_BITS) & np.isin(np.arange(len(bits)), chain.last + np.arange(chain.split))
    fewer = space.stable_graph(bits - shorter) if shorter.any() else None
    if fewer and all(check.passed for check in trials(fewer).snr_checks(goal)) and (cheaper := tuned_to_meet(fewer)):
        return cheaper.graph, goal
    if best.attenuation_db < chain.bank.figures.attenuation_db - _WORTH_TUNING_DB:
        best = max(best, tuned_to_meet(best.graph) or best, key=lambda trial: trial.attenuation_db)
    return best.graph, goal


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


def _notes(fixed: FixedBank) -> tuple[str, ...]:
    """Where coefficients do not have their pinned width, and why."""
    pinned, notes = fixed.spec.fixed.coefficient_bits, []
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

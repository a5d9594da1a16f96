"""The cheapest word lengths within some budgets, and the finest that there are, by the error model."""

import numpy as np

from fbgen.arrays import Floats
from fbgen.quantizer.error_model import ErrorModel, Source, noise_causes
from fbgen.quantizer.integer_program import Linear
from fbgen.quantizer.scaling import Scaling
from fbgen.quantizer.unit_choice import PricedWidths
from fbgen.quantizer.widths import Choice, Widths


def error_model(scaling: Scaling) -> ErrorModel:
    """Return the model of those errors that a choice of word lengths can change."""
    chain, sources = scaling.chain, []
    for number, weights in enumerate(scaling.weights, 1):
        if chain.may_round_freely(number):
            sources.append(Source(number))
        sources += [Source(number, operand) for operand in weights.largest_product]
    return ErrorModel(chain, sources)


def cheapest(
    scaling: Scaling, model: ErrorModel, shares: Floats, earlier: Choice | None = None
) -> Choice | None:
    """Return the cheapest word lengths with which `shares @ errors` is at most 1 in every row.

    `earlier` was the cheapest for looser bounds. If its units still suffice, no others can be cheaper.
    """
    program = PricedWidths(scaling, model)
    for load in program.loads(shares, over_bits=0):
        program.at_most(load, 1)
    cost = program.unit_cost() + program.bit_cost
    if earlier and (same := program.minimise(cost, switches_of=earlier.solution)) is not None:
        return program.choice(same)
    if (shortest := program.minimise(program.bit_cost)) is None:
        return None
    program.stay_near(shortest)
    units = program.minimise(cost)
    # The solver stops near the optimum, and may have left spare bits within its units.
    solution = None if units is None else program.minimise(cost, switches_of=units)
    return program.choice(shortest if solution is None else solution)


def finest(scaling: Scaling, model: ErrorModel) -> Choice:
    """Return the word lengths with the least noise, whatever they cost.

    The program resolves errors only within a range, so it is solved again around its own result.
    """
    rows = np.array([model.weights(causes) for causes in noise_causes(scaling.chain)])
    formats = scaling.typical_formats
    points = [each.point for each in formats]
    sum_points = [each.point + each.shift for each in formats]
    errors = 4.0 ** -np.array(
        [points[n] if read is None else sum_points[n] - points[read] for n, read in model.sources]
    )
    choice = Choice(scaling.typical_lengths, errors, np.zeros(0))
    for _ in range(4):
        program = Widths(scaling, model)
        shares = rows / np.maximum(rows @ choice.errors, np.finfo(float).tiny)[:, None]
        total = sum(program.loads(shares, over_bits=1), Linear())
        # The cost of bits only breaks ties.
        if (solution := program.minimise(total + program.bit_cost * (0.1 / program.work))) is None:
            break
        choice = program.choice(solution)
        if np.all(shares @ choice.errors > 1 / 16, where=shares.any(axis=1)):
            break
    return choice

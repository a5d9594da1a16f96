"""The wrapper around the solver."""

import os

import numpy as np
import pytest

import fbgen
from fbgen.quantizer import integer_program
from fbgen.quantizer.integer_program import IntegerProgram, Linear


def knapsack():
    """Of items that weigh 3, 4 and 5 and are worth 4, 5 and 7, the best 8 units are the outer two."""
    program = IntegerProgram()
    a, b, c = (program.switch() for _ in range(3))
    program.at_most(a * 3 + b * 4 + c * 5, 8)
    return program, Linear() - a * 4 - b * 5 - c * 7


def test_the_optimum_is_whole_and_held_switches_stay():
    program, loss = knapsack()
    assert program.minimise(loss) == pytest.approx([1, 0, 1])
    assert program.minimise(loss * -1, switches_of=program.minimise(loss)) == pytest.approx(
        [1, 0, 1]
    )
    program.at_most(loss, -12)
    assert program.minimise(loss) is None


@pytest.mark.slow
def test_fractional_units_promise_little_more_than_whole_ones(monkeypatch):
    """The solver's time grows with the difference, which it must close by cuts and branches."""
    solve, results = integer_program.milp, []

    def watched(costs, integrality, **rules):
        result = solve(costs, integrality=integrality, **rules)
        results.append((result.fun, integrality.any()))
        return result

    monkeypatch.setattr(integer_program, "milp", watched)
    table = {"family": "lifting", "taps": 12, "delay": 7}
    fixed = {"favour": "fpga", "min_snr_db": 85}
    fbgen.quantize(fbgen.design({"name": "pair", "bank": table, "fixed": fixed}))
    relaxed = [cost for cost, is_whole in results if not is_whole][-1]
    assert 0.95 * results[-1][0] < relaxed <= results[-1][0] + 1e-6


def test_only_the_solvers_own_lines_are_kept_from_standard_output(monkeypatch, capfd):
    solve = integer_program.milp

    def chatty(*arguments, **options):
        os.write(1, b"HighsMipSolverData::run();\nanother thread\n")
        return solve(*arguments, **options)

    monkeypatch.setattr(integer_program, "milp", chatty)
    program, loss = knapsack()
    program.minimise(loss, switches_of=np.zeros(3))
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "another thread\nlater\n"

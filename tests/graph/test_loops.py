"""The loops that windows declare."""

from dataclasses import replace

import numpy as np
import pytest

from fbgen.graph.builder import Builder, join
from fbgen.graph.consistency import check_graph
from fbgen.graph.loops import Loop


def folded(window, stream_of=lambda builder: builder.input):
    """A window whose taps fold into 32 rows, every 8 samples."""
    builder, lags = Builder(8), np.arange(len(window))
    stream = stream_of(builder)
    return builder.finish(builder.window("window", stream, 8, 32, lags % 32, 7 - lags, window))


def test_a_window_with_zero_taps_is_still_one_loop():
    window = np.arange(100.0, 164)
    window[[0, 17, 49, 63]] = 0
    [stage] = folded(window).stages
    assert stage.loops == (Loop((32,), ((0, 1),), ((-25, -1), (7, -1))),)
    assert np.array_equal(stage.loops[0].blocks(stage)[:, 0], window.reshape(2, 32)[::-1].T)


def test_a_window_s_loops_follow_a_delay():
    [stage] = folded(np.ones(32), lambda builder: builder.input.delayed(3)).stages
    assert stage.loops == (Loop((32,), ((0, 1),), ((4, -1),)),)


def test_a_window_over_two_signals_has_no_loops():
    def mixed(builder):
        copy = builder.route("copy", builder.input)
        return join([builder.input.at(range(4)), copy.at(range(4, 8))])

    assert not folded(np.ones(64), mixed).stages[-1].loops


@pytest.mark.parametrize(
    ("loop", "message"),
    [
        (Loop((32,), ((0, 1),), ((7, -1), (8, 0))), "reads ahead"),
        (Loop((32,), ((0, 1),), ((6, -1),)), "terms outside"),
        (Loop((1, 32), ((0, 0, 1),), ((7, 0, -1),)), "one row an iteration"),
    ],
)
def test_loops_that_do_not_suit_their_window_are_refused(loop, message):
    graph = folded(np.ones(32))
    with pytest.raises(ValueError, match=message):
        check_graph(replace(graph, stages=(replace(graph.stages[0], loops=(loop,)),)))

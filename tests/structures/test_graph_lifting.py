"""Lifted graphs compute what the original does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from fbgen.graph.builder import Builder
from fbgen.graph.consistency import check_graph
from fbgen.graph.run import Runner
from fbgen.structures.lifting import lifted


def assert_same_map(graph):
    steps, gains = lifted(graph, 2.0**-24)
    check_graph(steps)
    assert {stage.kind for stage in steps.stages[:-1]} <= {"lift"}
    frames = np.random.default_rng(0).normal(size=(40, graph.input_size))
    np.testing.assert_allclose(Runner(steps)(frames) * gains, Runner(graph)(frames), atol=1e-9)
    return steps


@given(st.integers(2, 11), st.booleans())
def test_constant_matrices(size, orthogonal):
    rng = np.random.default_rng(size)
    matrix = (
        0.3 * ortho_group.rvs(size, random_state=rng)
        if orthogonal
        else rng.normal(size=(size, size))
    )
    builder = Builder(2 * size)
    steps = assert_same_map(builder.finish(builder.matrix("mix", builder.input.delayed(3), matrix)))
    if orthogonal:
        assert max(np.abs(stage.coefficients).max() for stage in steps.stages) <= 2


@given(st.integers(1, 7), st.integers(0, 100))
@pytest.mark.slow
def test_paraunitary_pairs(order, seed):
    blocks = np.eye(2)[None]
    for angle in np.random.default_rng(seed).uniform(0.2, 1.3, order):
        delayed = np.stack(
            [np.pad(blocks[:, 0], [(0, 1), (0, 0)]), np.pad(blocks[:, 1], [(1, 0), (0, 0)])], axis=1
        )
        blocks = (
            np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ delayed
        )
    builder = Builder(4)
    assert_same_map(builder.finish(builder.polyphase("pair", builder.input, 0.4 * blocks)))


def test_a_pair_without_an_fir_inverse_is_refused():
    builder = Builder(2)
    graph = builder.finish(
        builder.polyphase("pair", builder.input, np.random.default_rng(0).normal(size=(3, 2, 2)))
    )
    with pytest.raises(ValueError, match="no FIR inverse"):
        lifted(graph, 1e-6)

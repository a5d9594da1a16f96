"""Folding programs into loops, and what a transform's core then stores."""

from itertools import product

import numpy as np
import pytest
from amaranth.hdl import Fragment
from hdl_support import transform_bank
from hypothesis import given
from hypothesis import strategies as st

from fbgen.backends.hdl import Core
from fbgen.backends.hdl.coefficient_tables import coefficient_table
from fbgen.backends.hdl.loop_folding import folded
from fbgen.backends.hdl.schedule import schedule


def unfolded(loops, instructions):
    """What a sequencer runs, if it keeps only each body and its endings."""
    for loop in loops:
        body = instructions[loop.start : loop.start + loop.body - 1]
        for counters in product(*map(range, reversed(loop.counts))):
            at_limit = [
                counter == count - 1
                for counter, count in zip(counters[::-1], loop.counts, strict=True)
            ]
            yield from body
            yield instructions[loop.endings[[*at_limit, False].index(False)]]


def rom_bits(fixed, direction):
    """The size of each ROM, by name."""
    memories = Fragment.get(Core(fixed, direction), None).subfragments
    return {
        name: rom._data.depth * rom._data.shape for rom, name, _ in memories if not rom._write_ports
    }


pieces = st.tuples(st.lists(st.integers(0, 3), min_size=1, max_size=12), st.integers(1, 20))


@given(st.lists(pieces, min_size=1, max_size=4), st.integers(1, 3))
@pytest.mark.slow
def test_loops_give_back_their_instructions(pieces, ticks):
    instructions = [one for body, count in pieces for one in body * count] * ticks
    assert list(unfolded(folded(np.array(instructions)), instructions)) == instructions


def test_the_steps_of_an_affine_nest_fold_into_that_nest():
    addresses = [
        100 * i + 7 * j + offset for i in range(5) for j in range(6) for offset in (0, 3, 1, 2)
    ]
    steps = np.diff(addresses, append=0) % 1024
    assert [(loop.body, loop.counts) for loop in folded(steps)] == [(4, (6, 5))]


@given(
    st.lists(st.integers(-3, 3), min_size=1, max_size=40),
    st.integers(1, 4),
    st.sampled_from([1, -1]),
    st.booleans(),
)
def test_a_table_gives_back_its_coefficients(half, repeats, mirror, signs):
    coefficients = np.repeat(np.r_[half, mirror * np.array(half[::-1])], repeats)
    entries, places, negated = coefficient_table(coefficients, signs=signs)
    assert np.array_equal(np.where(negated, -entries[places], entries[places]), coefficients)
    assert signs or not negated.any()


def test_a_rotation_is_stored_once_however_often_it_is_used():
    pairs = np.random.default_rng(0).integers(1, 30000, (16, 2))
    rotations = [[cosine, -sine, sine, cosine] for cosine, sine in pairs for _group in range(8)]
    assert len(coefficient_table(np.ravel(rotations), signs=True).entries) == pairs.size


def test_half_of_a_periodic_window_is_stored():
    window = np.rint(30000 * np.sin(np.pi * np.arange(256) / 256)).astype(np.int64)
    assert len(coefficient_table(window, signs=True).entries) == 129


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["odd_dft", "rfft"])
def test_the_program_grows_more_slowly_than_the_tables(kind):
    """From 128 to 1,024 bands the window and the twiddles grow eightfold."""
    small, large = (
        rom_bits(transform_bank(kind, size, size // 4), "analysis") for size in (256, 2048)
    )
    assert sum(large.values()) < 8.5 * sum(small.values())
    programs = [
        sum(bits for name, bits in roms.items() if "table" not in name) for roms in (small, large)
    ]
    assert programs[0] < 18432
    assert programs[1] < 2.5 * programs[0]


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["analysis", "synthesis"])
def test_128_bands_at_one_sample_a_clock_take_28_blocks_and_little_memory(direction):
    plan = schedule(transform_bank("odd_dft", 256, 64, clocks_per_sample=1), direction)
    assert plan.frame_clocks == 64
    assert plan.multiplier_blocks <= 28
    assert sum(store.depth for stores in plan.stores.values() for store in stores) < 8192

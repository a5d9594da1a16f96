"""What the scheduler promises, checked without a simulator."""

import math
import re

import pytest
from amaranth.hdl import Fragment, Signal
from hdl_support import variant
from hypothesis import given
from hypothesis import strategies as st
from random_banks import random_fixed
from random_integer_graphs import drawn_fixed, fixed_of, stage_of
from support import EXAMPLES, example_fixed

from fbgen.backends.hdl import Core, cost, emit
from fbgen.backends.hdl.listing import coefficient_lines
from fbgen.backends.hdl.netlist import operands_of
from fbgen.backends.hdl.products import form_of
from fbgen.backends.hdl.schedule import schedule
from fbgen.errors import InputError, RequirementError
from fbgen.fixed.model import FixedGraph


@pytest.fixture(scope="module")
def mixed():
    return random_fixed(0)


def one_filter(weights, **hdl):
    terms = [(0, 0, -age, weight) for age, weight in enumerate(weights)]
    stage = stage_of("fir", "polyphase", 1, 1, terms, [16], 16, 15)
    return variant(fixed_of(FixedGraph(1, (stage,), 16, 0), None), "fir", **hdl)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_multipliers_follow_the_budget(name):
    fixed = example_fixed(name)
    budgets = (2, 3, 7, 24, 256) if fixed.period < 100 else (3, 256)
    if name in (
        "crossover3",
        "octave3",
        "sharp_poles2",
    ):  # feedback at the full rate sets the pace of a fast core
        budgets = (24, 256)
    for clocks in budgets:
        figures = cost(variant(fixed, name, clocks_per_sample=clocks))
        for direction, graph in fixed.graphs.items():
            assert (
                figures[direction]["multipliers"]
                <= math.ceil(1.5 * graph.products / fixed.period / clocks) + 1
            )
            assert (
                figures[direction]["frame_clocks"]
                <= clocks * fixed.period * fixed.spec.hdl.channels
            )


@pytest.mark.parametrize(
    ("hdl", "blocks"),
    [({}, 1), ({"channels": 8}, 1), ({"clocks_per_sample": 1}, 18), ({"multipliers": False}, 0)],
)
@pytest.mark.slow
def test_cosine8_takes_the_least_multipliers(hdl, blocks):
    fixed = variant(example_fixed("cosine8"), "bank", **hdl)
    for direction in fixed.graphs:
        assert cost(fixed)[direction]["dsp_blocks"] == blocks
        assert emit(fixed)[f"bank_{direction}.v"].count(") * $signed(") == blocks


@pytest.mark.parametrize(("clocks", "blocks"), [(256, 1), (32, 2), (12, 4)])
def test_wide_products_share_a_block_when_the_clocks_allow(clocks, blocks):
    terms = [(0, 0, -age, 0x2AAAAAAB + 0x1234567 * age) for age in range(12)]
    stage = stage_of("fir", "polyphase", 1, 1, terms, [30], 30, 33)
    fixed = variant(fixed_of(FixedGraph(1, (stage,), 30, 0), None), "fir", clocks_per_sample=clocks)
    assert cost(fixed)["analysis"]["dsp_blocks"] == blocks


@pytest.mark.slow
def test_a_stereo_three_way_crossover_takes_one_block():
    fixed = variant(example_fixed("crossover3"), "crossover", channels=2, clocks_per_sample=256)
    assert sum(cost(fixed)[direction]["dsp_blocks"] for direction in fixed.graphs) == 1


def test_coefficients_are_listed_as_signed_numbers_oldest_word_first():
    lines = coefficient_lines(one_filter([300, -77, 5]).analysis)
    assert "fir" in lines[2]
    assert lines[-1].split() == ["row", "0:", "5", "-77", "300"]


def test_every_rom_says_where_its_fields_lie(mixed):
    core = Fragment.get(Core(mixed, "analysis"), None)
    roms = [memory for memory, _, _ in core.subfragments if not memory._write_ports]
    assert roms
    for rom in roms:
        places = re.findall(r"^  \[(\d+)(?::(\d+))?\] +\S.*: \S", rom._attrs["doc"], re.MULTILINE)
        bits = [bit for high, low in places[::-1] for bit in range(int(low or high), int(high) + 1)]
        assert bits == list(range(rom._data.shape))


def test_constants_with_few_digits_take_no_multiplier():
    assert (
        cost(one_filter([3 << 10, -7, 4097, 21845], clocks_per_sample=1))["analysis"]["multipliers"]
        == 1
    )


def test_equal_taps_share_a_multiplier():
    assert (
        cost(one_filter([21845, -13107, 13107, 21845], clocks_per_sample=1))["analysis"][
            "multipliers"
        ]
        == 2
    )
    assert cost(one_filter([1365] * 24, clocks_per_sample=1))["analysis"]["multipliers"] == 1


@pytest.mark.parametrize(
    ("operand", "factor", "blocks"), [(18, 18, 1), (20, 16, 1), (24, 16, 2), (32, 32, 4)]
)
def test_wide_products_split_into_blocks(operand, factor, blocks):
    weights = [int("10" * 20, 2) >> 41 - factor | 1, -77]
    assert form_of(weights, operand, multipliers=True).blocks == blocks


@given(st.lists(st.integers(-(2**39), 2**39).filter(bool), min_size=1, max_size=20), st.booleans())
def test_the_parts_of_a_coefficient_add_up(weights, multipliers):
    form = form_of(weights, 16, multipliers)
    assert multipliers or not form.blocks
    for weight in weights:
        assert (form.factors.get(weight, 0) << form.scale) + sum(
            form.digits.get(weight, ())
        ) == weight


def test_feedback_is_refused_with_the_least_budget_that_works():
    terms = [(0, 0, 0, 1 << 14), (0, 1, -1, 12345)]
    loop = fixed_of(
        FixedGraph(1, (stage_of("loop", "recursive", 1, 1, terms, [16], 16, 14),), 16, 0), None
    )
    with pytest.raises(RequirementError, match="clocks_per_sample = 1 is too few") as refusal:
        emit(variant(loop, "loop", clocks_per_sample=1))
    least = int(re.search(r"least that works is (\d+)", str(refusal.value))[1])
    assert emit(variant(loop, "loop", clocks_per_sample=least))
    assert emit(variant(loop, "loop", clocks_per_sample=1, channels=least))
    with pytest.raises(RequirementError):
        emit(variant(loop, "loop", clocks_per_sample=least - 1))


def test_a_missing_direction_is_named():
    with pytest.raises(InputError, match="no synthesis"):
        schedule(one_filter([3]), "synthesis")


@pytest.mark.parametrize(
    "hdl", [{}, {"clocks_per_sample": 2}, {"clocks_per_sample": 5, "channels": 3}]
)
@pytest.mark.parametrize("gaps", [(0,), (0, 3, 0, 0, 1, 40)])
def test_no_word_is_read_while_its_cell_is_written(mixed, hdl, gaps):
    """Replays an engine's accesses, with and without bubbles. A read must find its word strictly before it."""
    plan = schedule(variant(mixed, "mixed", **hdl), "analysis")
    launches = [0]
    for frame in range(60):
        launches.append(launches[-1] + plan.frame_clocks + plan.slots * gaps[frame % len(gaps)])
    checked = 0
    for port in {port for own in plan.lane_ports.values() for port in own}:
        written = plan.times.writes
        if port.relay:
            delay = plan.engines[0].relay_at
            written = {word: time + delay for word, time in port.relay.times.items()}
        for store in (store for store in port.stores if store.bus > 0):
            writes = [
                (
                    launch + written[word],
                    (frame * store.step + cell) % store.depth,
                    word,
                    frame,
                )
                for frame, launch in enumerate(launches)
                for word, cell in store.cells.items()
            ]
            for issue, term in port.terms.items():
                for frame in range(30, 36) if port.sources[issue] is store else ():
                    now = launches[frame] + issue
                    address = (
                        (frame - term.lag) * store.step + store.cells[term.word]
                    ) % store.depth
                    time, _, *owner = max(
                        write for write in writes if write[1] == address and write[0] <= now
                    )
                    assert time < now
                    assert owner == [term.word, frame - term.lag]
                    checked += 1
    assert checked > 100


@pytest.mark.parametrize("hdl", [{}, {"clocks_per_sample": 2, "channels": 2}])
def test_no_input_reaches_an_output_without_a_register(mixed, hdl):
    core = Core(mixed, "analysis", **hdl)
    wires = {
        id(statement.lhs): statement.rhs
        for statement in Fragment.get(core, None).statements["comb"]
    }
    ports = {name: getattr(core, name) for name in core.signature.members}
    inputs = {id(ports.pop(name)) for name in ("s_axis_tdata", "s_axis_tvalid", "m_axis_tready")}
    waiting, registers = list(ports.values()), set()
    while waiting:
        value = waiting.pop()
        assert id(value) not in inputs
        if id(value) in wires:
            waiting.append(wires[id(value)])
        elif isinstance(value, Signal):
            registers.add(value.name)
        else:
            waiting += operands_of(value)
    assert {"clearing", "m_axis_tvalid"} <= registers


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_files_are_reproducible_and_have_no_empty_signal(seed):
    first, second = (emit(variant(drawn_fixed(seed), "drawn")) for _ in range(2))
    assert first == second
    assert first["drawn.f"] == "drawn_analysis.v\ndrawn_synthesis.v\n"
    assert not re.search(
        r"\[-1:0\]|\b0'[hb]|\[0:-1\]|/(home|tmp|usr|opt)/", "".join(first.values())
    )


def test_the_header_states_the_timing_that_the_bench_asserts(mixed):
    files, core = emit(mixed), Core(mixed, "synthesis")
    Fragment.get(core, None)  # Amaranth warns of a component that is never elaborated
    assert f"Latency: {core.latency} clocks" in files["random_synthesis.v"]
    assert f"one frame in {core.frame_clocks} clocks" in files["random_synthesis.v"]
    assert (
        f".LATENCY({core.latency}),\n    .FRAME_CLOCKS({core.frame_clocks}),"
        in files["random_tb.v"]
    )

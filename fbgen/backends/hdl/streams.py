"""The logic behind a core's two AXI4-Stream ports. Each runs at its own pace, beside the datapath."""

from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed, unsigned

from fbgen.backends.hdl import circuit
from fbgen.backends.hdl.circuit import Tag, counter, delayed_flag, named, register, staged
from fbgen.backends.hdl.memories import Memories
from fbgen.backends.hdl.schedule import OUTPUT_STAGES, Schedule
from fbgen.backends.hdl.table import Table


class _Place(NamedTuple):
    beat: Value | None
    tag: Tag
    last_beat: Value
    last_channel: Value


def receive(m: Module, plan: Schedule, core: Any, memories: Memories, clearing: Value) -> Value:
    """Write each beat straight into the memories that need it. Returns a pulse at a frame's last."""
    source = plan.interface.source
    table = Table(m, "in", source.count)
    taken = named(m, "in_taken", core.s_axis_tvalid & core.s_axis_tready)
    place = _place(m, plan, "in", source.count, taken, clearing)
    tag = _staged_tag(m, "in", place.tag, [None] * table.latency)
    valid = delayed_flag(m, "in_valid", taken, table.latency)
    data = circuit.delayed(m, "in_data", core.s_axis_tdata, table.latency)
    for bus in range(source.per_beat):
        word = data.word_select(bus, source.field_bits).as_signed()
        if source.bits < source.field_bits:
            word = circuit.clamped(m, f"in_word{bus}", word, source.bits)
        word = register(m, f"in_word{bus}", Mux(clearing, 0, word), signed(source.bits))
        times = {index: index // source.per_beat for index in range(bus, source.words, source.per_beat)}
        memories.write(bus, word, times, table, tag, valid, clearing)
    table.build(place.beat)
    return named(m, "in_complete", taken & place.last_beat & place.last_channel)


def send(m: Module, plan: Schedule, core: Any, memories: Memories, finished: Value) -> Value:
    """Read finished frames through a pipeline that closes up behind a waiting sink. Returns a pulse after each."""
    ports = plan.interface
    table = Table(m, "out", ports.sink.count)
    valid = [Signal(name=f"out_valid{stage}") for stage in range(table.latency + OUTPUT_STAGES - 1)]
    moves = [named(m, "out_moves", ~core.m_axis_tvalid | core.m_axis_tready)]
    for stage in reversed(range(len(valid))):
        moves.insert(0, named(m, f"out_moves{stage}", ~valid[stage] | moves[0]))
    *moves, port_moves = moves
    lookup, reading = moves[: table.latency], moves[table.latency :]

    fetched = Signal(name="out_fetched")
    place = _place(m, plan, "out", ports.sink.count, fetched, Const(0))
    final = named(m, "out_final", place.last_beat & place.last_channel)
    fetching, _ = circuit.tally(m, "out_frames", plan.output_frames, finished, fetched & final)
    m.d.comb += fetched.eq(fetching & moves[0])
    chain = [fetching, *valid, core.m_axis_tvalid]
    for before, flag, move in zip(chain, chain[1:], [*moves, port_moves], strict=False):
        m.d.sync += flag.eq(Mux(move, before, flag))

    tag = _staged_tag(m, "out", place.tag, lookup)
    places = range(ports.sink.per_beat)
    values = {
        "tdata": Cat(_sent_word(m, plan, memories, index, table, tag, reading) for index in places),
        "tlast": staged(m, "out_last", place.last_beat, moves),
    }
    if ports.bands is not None:
        bands = (dict(enumerate(ports.bands[index :: len(places)].tolist())) for index in places)
        fields = (table.field(f"out{index}_band", unsigned(ports.band_bits), own, 0) for index, own in enumerate(bands))
        values["tuser"] = staged(m, "out_bands", Cat(fields), reading)
    if tag.channel is not None:
        values["tid"] = staged(m, "out_id", tag.channel, reading)
    table.build(place.beat, lookup)

    loads = named(m, "out_loads", port_moves & valid[-1])
    for name, value in values.items():
        port = getattr(core, f"m_axis_{name}")
        m.d.sync += port.eq(Mux(loads, value, port))
    return named(m, "out_complete", loads & staged(m, "out_final", final, moves))


def _place(m: Module, plan: Schedule, name: str, beats: int, step: Value, clearing: Value) -> _Place:
    channel, last_channel = counter(m, f"{name}_channel", plan.interface.channels, step | clearing)
    beat, last_beat = counter(m, f"{name}_beat", beats, step & last_channel)
    frame, _ = counter(m, f"{name}_frame", 1 << plan.frame_bits - 1, (step & last_beat | clearing) & last_channel)
    return _Place(beat, Tag(frame, channel), last_beat, last_channel)


def _staged_tag(m: Module, name: str, tag: Tag, enables: list[Any]) -> Tag:
    channel = None if tag.channel is None else staged(m, f"{name}_channel", tag.channel, enables)
    return Tag(staged(m, f"{name}_frame", tag.frame, enables), channel)


def _sent_word(
    m: Module, plan: Schedule, memories: Memories, index: int, table: Table, tag: Tag, enables: list[Signal]
) -> Value:
    sink, name = plan.interface.sink, f"out{index}"
    terms = {beat: term for beat, term in enumerate(plan.flow.outputs[index :: sink.per_beat]) if term}
    if not terms:
        return Const(0, sink.field_bits)
    words = memories.read((-1, index, 0), name, terms, table, tag, enables)
    options = [*words.values(), *[Const(0, signed(1))] * (len(terms) < sink.count)]
    numbers = {bus: number for number, bus in enumerate(words)}
    choices = {beat: numbers[plan.buses[term.word]] for beat, term in terms.items()}
    choice = table.field(f"{name}_bus", unsigned(len(options).bit_length()), choices, len(words))
    word = named(m, f"{name}_word", circuit.pick(staged(m, f"{name}_bus", choice, enables), options), signed(sink.bits))
    return Cat(word, word[-1].replicate(sink.field_bits - sink.bits))

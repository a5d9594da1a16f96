"""The files of the HDL folder, and the figures that the report shows."""

import re
from typing import Any

from fbgen.backends.hdl.bench import Instance, bench_text
from fbgen.backends.hdl.core import Core
from fbgen.backends.hdl.printer import module_text
from fbgen.backends.hdl.schedule import Schedule, schedule
from fbgen.backends.templating import band_table, render
from fbgen.fixed.bank import FixedBank
from fbgen.graph.model import Direction


def emit(fixed: FixedBank) -> dict[str, str]:
    """The text of each file, by its name in the HDL folder."""
    files = {f"{fixed.name}_{direction}.v": _core_text(fixed, direction) for direction in fixed.graphs}
    listing = "".join(f"{name}\n" for name in files)
    bench = bench_text(f"{fixed.name}_tb", [Instance(fixed, direction) for direction in fixed.graphs])
    return files | {f"{fixed.name}.f": listing, f"{fixed.name}_tb.v": bench}


def cost(fixed: FixedBank) -> dict[str, Any]:
    """The `[hdl]` table, and for each direction its timing in clocks, its multipliers and its memory."""
    figures: dict[str, Any] = fixed.spec.hdl.model_dump()
    for direction, graph in fixed.graphs.items():
        plan = schedule(fixed, direction)
        figures[direction] = {"products_per_sample": graph.products / fixed.period, **_figures(plan)}
    return figures


def _figures(plan: Schedule) -> dict[str, int]:
    ports = plan.interface
    forms = [lane.form for engine in plan.engines for lane in engine.lanes]
    stores = [store for own in plan.stores.values() for store in own]
    return {
        "latency_clocks": plan.latency,
        "frame_clocks": plan.frame_clocks,
        "budget_clocks": ports.budget * ports.channels,
        "reset_clocks": plan.reset_clocks,
        "input_words_per_beat": ports.source.per_beat,
        "output_words_per_beat": ports.sink.per_beat,
        "multipliers": sum(form.blocks > 0 for form in forms),
        "dsp_blocks": sum(form.blocks for form in forms),
        "ram_bits": ports.channels * sum(store.depth * store.bits for store in stores),
    }


def _core_text(fixed: FixedBank, direction: Direction) -> str:
    plan = schedule(fixed, direction)
    stages = fixed.graphs[direction].stages
    titles = {"in": "Input", "out": "Output", "m": "Output", "s": "Input"}
    for number, engine in enumerate(plan.engines):
        names = [stages[index].name for index in sorted({row.stage for row in engine.clocks})]
        listed = names if len(names) <= 4 else [*names[:3], f"and {len(names) - 3} more stages"]
        titles[f"e{number}"] = f"Engine {number}: {', '.join(listed)}"
    module = module_text(
        Core(fixed, direction),
        f"{fixed.name}_{direction}",
        lambda signal: titles.get(re.sub(r"^out\d+", "out", signal.partition("_")[0]), "Control"),
    )
    context = {"direction": direction, "plan": plan, "ports": plan.interface, "figures": _figures(plan)}
    return render("hdl/core.v.j2", fixed=fixed, bands=band_table(fixed), module=module, **context)

"""The report as one HTML file that needs no network and no script."""

from typing import Any

import jinja2
import tomli_w

from fbgen.fixed.bank import FixedBank
from fbgen.report import diagram, text
from fbgen.resources import folder

_LISTED_VALUES = 64


def _shortened(item: Any) -> Any:
    """Imported taps would bury the spec."""
    if isinstance(item, dict):
        return {key: _shortened(value) for key, value in item.items()}
    if isinstance(item, list):
        return (
            f"({len(item)} values, in report.json)"
            if len(item) > _LISTED_VALUES
            else list(map(_shortened, item))
        )
    return item


def page(fixed: FixedBank, data: dict[str, Any]) -> str:
    from fbgen.report.charts import charts  # matplotlib is slow to import

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder("templates") / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "db": text.in_db,
        "attenuation": text.as_attenuation,
        "edited_snr": text.as_edited_snr,
        "ripple": text.as_ripple,
        "g": text.significant,
    }
    environment.tests["worst_case"] = lambda stimulus: "worst case" in stimulus
    return environment.get_template("page.html.j2").render(
        r=data,
        directions=list(fixed.graphs),
        filtering_sides=list(fixed.bank.figures.sides),
        charts=charts(fixed),
        diagrams={direction: diagram.diagram(graph) for direction, graph in fixed.graphs.items()},
        box={"width": diagram.BOX_WIDTH, "height": diagram.BOX_HEIGHT},
        spec_text=tomli_w.dumps(_shortened(data["spec"])),
    )

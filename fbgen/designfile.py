"""The design file: a quantized bank as JSON. It is plain data, and loading it runs no code."""

import hashlib
import json
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from fbgen.bands import Band
from fbgen.bank import Bank
from fbgen.errors import InputError
from fbgen.fixed.bank import FixedBank
from fbgen.fixed.model import FixedGraph, FixedStage
from fbgen.formats.output import write_file
from fbgen.formats.text import read_text
from fbgen.graph.consistency import check_graph
from fbgen.graph.loops import Loop, with_window_loops
from fbgen.graph.model import TERM_FIELDS, Graph, Kind, Stage
from fbgen.limits import (
    MAX_ACCUMULATOR_BITS,
    MAX_BANDS,
    MAX_DESIGN_BYTES,
    MAX_PERIOD,
    MAX_WORD_BITS,
)
from fbgen.spec.load import read_spec, spec_data
from fbgen.spec.tables import Table, Whole

FORMAT = "fbgen design"
VERSION = 3

_Index = Annotated[Whole, Field(ge=-(2**31), lt=2**31)]
_Size = Annotated[Whole, Field(ge=1, le=128 * MAX_PERIOD)]
_Bits = Annotated[Whole, Field(ge=1, le=MAX_WORD_BITS)]
_Point = Annotated[Whole, Field(ge=-256, le=256)]


class _Stage(Table):
    name: str = Field(pattern=r"^[a-z][a-z0-9_]*$")
    kind: Kind
    height: _Size
    repeats: _Size
    rows: list[_Index]
    sources: list[_Index]
    positions: list[_Index]
    coefficients: list[float]
    loops: tuple[Loop, ...] = ()


class _FixedStage(_Stage):
    coefficients: list[Annotated[Whole, Field(gt=-(2**63), lt=2**63)]]  # type: ignore[assignment]
    shift: Whole = Field(ge=0, le=62)
    bias: Whole = Field(ge=0)
    ties_to_even: bool
    bits: _Bits
    point: _Point
    peak: Whole = Field(ge=0)
    accumulator_peak: Whole = Field(ge=0, lt=2 ** (MAX_ACCUMULATOR_BITS - 1))
    saturates: bool


_StageT = TypeVar("_StageT")


class _Graph(Table, Generic[_StageT]):
    input_size: _Size
    stages: list[_StageT] = Field(min_length=1)


class _FixedGraph(_Graph[_FixedStage]):
    input_bits: _Bits
    input_point: _Point


class _Float(Table):
    delay: Whole = Field(ge=0)
    offset: _Index
    exact: bool
    notes: list[str]
    warnings: list[str]
    allpass: bool = False
    sample_words: Literal[1, 2] = 1
    bands: list[Band] = Field(min_length=1, max_length=2 * MAX_BANDS + 1)
    analysis: _Graph[_Stage] | None
    synthesis: _Graph[_Stage] | None


class _Fixed(Table):
    subband_scale: list[Annotated[float, Field(gt=0)]]
    min_snr_db: float | None
    notes: list[str]
    analysis: _FixedGraph | None
    synthesis: _FixedGraph | None


class _Design(Table):
    format: Literal["fbgen design"]
    version: Whole
    spec: dict[str, Any]
    bank: _Float
    fixed: _Fixed


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """Version 2 added the family's notes and warnings, and more spec keys and kinds of stage."""
    bank = data.get("bank")
    if isinstance(bank, dict):
        bank = {"notes": [], "warnings": [], **bank}
    return {**data, "version": 2, "bank": bank}


def _from_version_2(data: dict[str, Any]) -> dict[str, Any]:
    """Version 3 added families, spec keys, `sample_words` and a band's `flat`, all with defaults.

    It also gave windows their loops, which `_with_window_loops` adds once a graph is checked.
    """
    return {**data, "version": 3}


def _with_window_loops(graph: Graph[Stage]) -> Graph[Stage]:
    stages = (
        with_window_loops(stage, graph.hop(stage, stage.reads[0]), stage.rows, stage.positions)
        if stage.kind == "polyphase" and len(stage.reads) == 1 and stage.height > 1
        else stage
        for stage in graph.stages
    )
    return replace(graph, stages=tuple(stages))


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2}  # each gives the next version


def _plain(item: Any) -> Any:
    """A graph or a stage as JSON data."""
    if isinstance(item, Graph | Stage | Loop):
        return {field.name: _plain(getattr(item, field.name)) for field in fields(item)}
    if isinstance(item, tuple):
        return [_plain(part) for part in item]
    return item.tolist() if isinstance(item, np.ndarray | np.generic) else item


def _checksum(data: Any) -> str:
    """Of the values, so that neither layout nor line ends matter."""
    return hashlib.sha256(
        json.dumps(data, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def _layout(item: Any, indent: str = "") -> str:
    """JSON with each list of numbers on one line."""
    inner = indent + " "
    if isinstance(item, dict) and item:
        parts = (
            f"{inner}{json.dumps(key)}: {_layout(value, inner)}" for key, value in item.items()
        )
        return "{\n" + ",\n".join(parts) + f"\n{indent}}}"
    if isinstance(item, list) and item and isinstance(item[0], dict):
        return "[\n" + ",\n".join(inner + _layout(part, inner) for part in item) + f"\n{indent}]"
    return json.dumps(item, separators=(",", ":"))


def dumps(fixed: FixedBank) -> str:
    if not isinstance(fixed, FixedBank):
        raise InputError(
            f"a design file holds the result of quantize(), not {type(fixed).__name__}"
        )
    bank = fixed.bank
    floats = {key: _plain(getattr(bank, key)) for key in _Float.model_fields}
    floats["allpass"] = bank.allpass is not None  # its response follows from the graphs
    floats["bands"] = [
        {key: _plain(value) for key, value in asdict(band).items()} for band in bank.bands
    ]
    integers = {key: _plain(getattr(fixed, key)) for key in _Fixed.model_fields}
    data = {
        "format": FORMAT,
        "version": VERSION,
        "spec": spec_data(bank.spec),
        "bank": floats,
        "fixed": integers,
    }
    data = _Design.model_validate(data).model_dump(mode="json")
    return _layout({**data, "sha256": _checksum(data)}) + "\n"


def save(fixed: FixedBank, path: str | PathLike[str]) -> None:
    """Write a design file, whole or not at all."""
    write_file(Path(path), dumps(fixed))


def load(path: str | PathLike[str]) -> FixedBank:
    """Read a design file, as `fbgen build` or `save` wrote it."""
    return loads(read_text(Path(path), limit=MAX_DESIGN_BYTES), str(path))


def loads(text: str, label: str = "the design") -> FixedBank:
    way = "Restore it, or make it again from its spec with `fbgen design`."
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label} is not a design file, or is damaged: it is no JSON ({error}). {way}"
        ) from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(
            f"{label} is not a design file. Give the NAME.json that `fbgen build` wrote."
        )
    version = data.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{label} has format version {version}, from a newer fbgen. Upgrade fbgen to read it."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError("it has no valid format version")
        if data.pop("sha256", None) != _checksum(data):
            raise ValueError("its contents do not match its checksum")
        for older in range(version, VERSION):
            data = _MIGRATIONS[older](data)
        return _bank(_Design.model_validate(data), version)
    except ValidationError as error:
        first = error.errors()[0]
        reason = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, RecursionError) as error:
        reason = str(error)
    raise InputError(f"{label} is damaged or was edited: {reason}. {way}")


def _graph(data: _Graph[Any] | None, version: int) -> Any:
    if data is None:
        return None
    integer = isinstance(data, _FixedGraph)
    stages = []
    for stage in data.stages:
        values = dict(stage)
        values |= {
            name: np.array(values[name], np.int64 if integer or name != "coefficients" else float)
            for name in TERM_FIELDS
        }
        stages.append(FixedStage(**values) if integer else Stage(**values))
        if integer and (
            stage.bias >> stage.shift or (stage.ties_to_even and 2 * stage.bias != 1 << stage.shift)
        ):
            raise ValueError(f"stage {stage.name!r} has a bias that does not suit its shift")
    graph = (FixedGraph if integer else Graph)(**{**dict(data), "stages": tuple(stages)})
    check_graph(graph)
    return _with_window_loops(graph) if version < 3 else graph


def _bank(design: _Design, version: int) -> FixedBank:
    floats, integers = design.bank, design.fixed
    graphs = _graph(floats.analysis, version), _graph(floats.synthesis, version)
    bank = Bank(
        read_spec(design.spec),
        tuple(floats.bands),
        *graphs,
        floats.delay,
        floats.offset,
        floats.exact,
        tuple(floats.notes),
        tuple(floats.warnings),
        sample_words=floats.sample_words,
    )
    graphs = _graph(integers.analysis, version), _graph(integers.synthesis, version)
    fixed = FixedBank(
        bank, *graphs, np.array(integers.subband_scale), integers.min_snr_db, tuple(integers.notes)
    )
    if not fixed.graphs or any(
        bool(getattr(bank, side)) != (side in fixed.graphs) for side in ("analysis", "synthesis")
    ):
        raise ValueError("its float and integer graphs do not pair up")
    if len(fixed.subband_scale) != len(bank.bands) or min(band.samples for band in bank.bands) < 1:
        raise ValueError("its bands and their scales do not pair up")
    for direction, graph in fixed.graphs.items():
        order = 1 if direction == "analysis" else -1
        sizes = {
            (each.input_size, each.output_size)[::order]
            for each in (graph, getattr(bank, direction))
        }
        widths = (graph.input_bits, graph.output_bits)[::order]
        if sizes != {(bank.period_words, bank.frame_words)} or widths != (
            fixed.input_bits,
            fixed.subband_bits,
        ):
            raise ValueError(f"its {direction} does not fit its bands and word lengths")
    if not floats.allpass:
        return fixed
    if len(fixed.graphs) < 2:
        raise ValueError("it sums to an allpass, but has only one side")
    return replace(fixed, bank=bank.with_allpass())

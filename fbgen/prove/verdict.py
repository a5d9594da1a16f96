"""What the prover answers."""

import re
from dataclasses import dataclass
from typing import Literal

from fbgen.arrays import Ints
from fbgen.fixed.model import FixedGraph

Status = Literal["proved", "refuted", "not proved"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer for one part, such as "Verilog analysis", of one target, such as "verilog".

    A refuted part has been run on `stimulus`, an array of (frames, input words), and was seen to go wrong.
    """

    part: str
    status: Status
    detail: str
    stimulus: Ints | None = None
    target: str = ""

    @property
    def stimulus_path(self) -> str:
        return f"proof/{'_'.join(re.findall('[a-z0-9]+', self.part.lower()))}.txt"

    @property
    def message(self) -> str:
        """The detail, and where a stimulus is written."""
        return self.detail + f" The stimulus is {self.stimulus_path}." * (self.stimulus is not None)


class NotProved(Exception):
    """The proof stops here. Two things may help to find a stimulus.

    `hints` are input values, by their place in the stream. `suspect` is a graph that the code may follow instead.
    """

    def __init__(
        self, reason: str, hints: dict[int, int] | None = None, suspect: FixedGraph | None = None
    ) -> None:
        super().__init__(reason)
        self.hints, self.suspect = hints or {}, suspect


class Fault(NotProved):
    """The code seems wrong. This refutes it only if it also happens in a run on numbers."""

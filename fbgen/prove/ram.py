"""The contents of a core's RAM, as a value that can be kept and compared."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from fbgen.prove.algebra import Value
from fbgen.prove.netlist import Node

_PAGE_WORDS = 64  # a write copies one page and the list of pages, so this suits some thousand words


class _Page(dict[int, Value]):
    """Neighbouring cells by address. A page never changes once a RAM has it."""

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self.items()))

    def __hash__(self) -> int:  # type: ignore[override]
        return self._hash


_NO_CELLS = _Page()


class Ram:
    """Contents that never change: a write makes new ones. A missing cell holds anything.

    Cells are filed under their address at frame number 0. Until `rotates`, that is the only frame
    number.
    """

    def __init__(
        self, name: Node, cells: dict[int, Value] | None = None, rotates: bool = False
    ) -> None:
        self.name, self.rotates = name, rotates
        pages: dict[int, _Page] = defaultdict(_Page)
        for address, word in cells.items() if cells else ():
            pages[address // _PAGE_WORDS][address] = word
        self._pages = dict(pages)

    def cell(self, address: int) -> Value:
        return self._pages.get(address // _PAGE_WORDS, _NO_CELLS).get(address)

    def with_cell(self, address: int, word: Value) -> "Ram":
        """After a write. A word of None leaves the cell unknown."""
        if self.cell(address) == word:
            return self
        number, pages = address // _PAGE_WORDS, self._pages.copy()
        page = pages[number] = _Page(pages.get(number, _NO_CELLS))
        if word is None:
            del page[address]
        else:
            page[address] = word
        if not page:
            del pages[number]
        return self._with_pages(pages)

    def shared_with(self, others: Sequence["Ram"]) -> "Ram":
        """The cells that hold the same word in all these RAMs."""
        pages = {}
        for number, page in self._pages.items():
            for theirs in {other._pages.get(number, _NO_CELLS) for other in others} - {page}:
                page = _Page(page.items() & theirs.items())
            if page:
                pages[number] = page
        return self._with_pages(pages)

    def _with_pages(self, pages: dict[int, _Page]) -> "Ram":
        ram = Ram(self.name, None, self.rotates)
        ram._pages = pages
        return ram

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Ram)
            and (self.name, self.rotates) == (other.name, other.rotates)
            and self._pages == other._pages
        )

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self._pages.values()))

    def __hash__(self) -> int:
        return self._hash

"""What the compiler knows of a processor. No other module of the back end names one."""

from dataclasses import dataclass

from fbgen.spec.c import PathName, path_macro


@dataclass(frozen=True)
class Core:
    """An in-order 32-bit core, for which the back end orders each multiplication itself.

    Its template defines the operations that `templates/c/targets/core.c.j2` lists.
    """

    # These hold values and pointers, and some of them the sums of rows that share their loads.
    registers: int
    sum_registers: int
    # A loop's body is repeated up to this many statements: fewer branches, for more flash.
    unrolled_statements: int
    # A stage of up to this many terms is straight-line code, which is fastest and costs flash.
    straight_terms: int
    # This many successive weights are loaded together.
    fetched_weights: int = 4
    # Adding a 64-bit product to a 64-bit sum takes as long as this many 32-bit products do.
    long_product_cost: float = 1
    # It multiplies the 16-bit halves of registers, singly or two at once, and packs such halves.
    dual_products: bool = False
    # A load straight after another is faster, and one instruction loads two aligned registers.
    overlaps_loads: bool = False
    # Constant weights may be literals. Without this, the C compiler would make shifts of them.
    literal_weights: bool = False
    # Tables of weights have elements of at least this width, where a narrower load is slower.
    least_weight_bits: int = 16


@dataclass(frozen=True)
class VectorUnit:
    """Vectors of 32-bit lanes, with the operations that `templates/c/targets/lanes.c.j2` lists."""

    lanes: int
    # It has 64-bit lanes for wide sums. Without them, a sum is kept in two 32-bit parts.
    long_lanes: bool = True
    # It can pick any words out of a vector, and so run stages that have no loops.
    shuffles: bool = False
    # Its dual products take adjacent 16-bit words, and not one from each half of a vector.
    adjacent_pairs: bool = False
    # It gathers words from a vector of addresses, and sums the products of all lanes.
    gathers: bool = False


@dataclass(frozen=True)
class Target:
    """One path of the emitted file.

    `condition` tells the preprocessor when to take it, and `template` has its operations. Without a
    `core`, scalar code is plain C in loops that the C compiler can analyse and vectorise.

    Verification runs a core's path on any machine. If it has assembly, `model` names the header in
    `templates/c` that does the same in plain C.
    """

    path: PathName
    title: str
    processors: str
    condition: str
    template: str = "plain.c.j2"
    core: Core | None = None
    vectors: VectorUnit | None = None
    model: str | None = None

    @property
    def macro(self) -> str:
        return path_macro(self.path)


# Paths with inline assembly need GCC or Clang, and those that load pairs of words need this order.
GNU_LITTLE_ENDIAN = "defined(__GNUC__) && !defined(__ARM_BIG_ENDIAN)"

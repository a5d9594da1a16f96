"""The algebra's rewrites against Python's integers."""

import random

import pytest
from random_integer_graphs import stage_of

from fbgen.fixed.model import FixedGraph
from fbgen.prove.algebra import Algebra, bounds
from fbgen.prove.ranges import Ranges
from fbgen.prove.words import Reference, Word


def _signed(number, width):
    return (number + (1 << width - 1)) % (1 << width) - (1 << width - 1)


# Each takes two values and a width: the algebra's way, and the integers'.
STEPS = [
    (lambda m, a, b, w: m.add(a, b), lambda a, b, w: a + b),
    (
        lambda m, a, b, w: m.sum((a, w), (b, -(1 << w)), (w, 1)),
        lambda a, b, w: a * w - (b << w) + w,
    ),
    (lambda m, a, b, w: m.product(a, m.signed(b, w)), lambda a, b, w: a * _signed(b, w)),
    (lambda m, a, b, w: m.floor(a, w), lambda a, b, w: a >> w),
    (lambda m, a, b, w: m.field(a, w // 2, w), lambda a, b, w: (a >> w // 2) % (1 << w)),
    (lambda m, a, b, w: m.signed(m.wrap(a, w), w), lambda a, b, w: _signed(a, w)),
    (lambda m, a, b, w: m.signed(m.representative(a, w), w), lambda a, b, w: _signed(a, w)),
    (lambda m, a, b, w: m.rounding_bit(a, w), lambda a, b, w: a >> w - 1 & 1),
    (
        lambda m, a, b, w: m.select(
            bit := m.field(a, w, 1), m.select(m.sum((1, 1), (bit, -1)), w, m.force(b)), m.force(a)
        ),
        lambda a, b, w: b if a >> w & 1 else a,
    ),
    (lambda m, a, b, w: m.negative(a), lambda a, b, w: int(a < 0)),
    (lambda m, a, b, w: m.nonzero(a, w), lambda a, b, w: int(a % (1 << w) != 0)),
    (lambda m, a, b, w: m.unsigned(m.bit_and(a, b, w), w), lambda a, b, w: (a & b) % (1 << w)),
    (lambda m, a, b, w: m.unsigned(m.bit_or(a, b, w), w), lambda a, b, w: (a | b) % (1 << w)),
    (lambda m, a, b, w: m.signed(m.bit_xor(a, b, w), w), lambda a, b, w: _signed(a ^ b, w)),
    (lambda m, a, b, w: m.clamp(m.force(a), -w, w), lambda a, b, w: min(max(a, -w), w)),
    (
        lambda m, a, b, w: m.select(m.field(a, w, 1), m.force(b), w),
        lambda a, b, w: b if a >> w & 1 else w,
    ),
]


def _evaluator(algebra, point):
    """The atoms' meanings, written again."""

    def of_atom(atom):
        if atom.operation == "variable":
            return point[atom.operands]
        values = [of_value(operand) for operand in atom.operands]
        return {
            "floor": lambda a, k: a >> k,
            "negative": lambda a: int(a < 0),
            "nonzero": lambda a, w: int(a % (1 << w) != 0),
            "bit_and": lambda a, b, w: a & b,
            "product": lambda a, b: a * b,
            "select": lambda c, a, b: a if c else b,
        }[atom.operation](*values)

    def of_value(value):
        value = algebra.force(value)
        if type(value) is int:
            return value
        return value.constant + sum(weight * of_atom(atom) for atom, weight in value.terms.items())

    return of_value


@pytest.mark.parametrize("seed", range(6))
def test_every_form_has_the_value_and_the_bounds_that_it_claims(seed):
    draw = random.Random(seed)
    for _ in range(25):
        algebra = Algebra()
        ranges = {name: (-draw.choice([0, 1, 8, 100]), draw.choice([1, 7, 127])) for name in "xyz"}
        points = [
            {name: draw.choice([*ends, 0, draw.randint(*ends)]) for name, ends in ranges.items()}
            for _ in range(8)
        ]
        x, y, z = (algebra.variable(name, *ends) for name, ends in ranges.items())
        for point in points:
            point["q"] = 3 * point["x"] + 8 * point["y"] + 4 >> 3
        named = algebra.name_floor(
            algebra.sum((x, 3), (y, 8), (4, 1)), 3, algebra.variable("q", -200, 200)
        )
        pool = [
            (value, [point[name] for point in points])
            for value, name in zip((x, y, z, named), "xyzq", strict=True)
        ]
        for point in points:
            point["h"] = point["z"] + 1 >> 1
        half = algebra.name_floor(algebra.add(z, 1), 1, algebra.variable("h", -200, 200))
        pool.append((half, [point["h"] for point in points]))
        pool += [(number, [number] * len(points)) for number in (-1, 4, 0x35)]
        pool.append((algebra.sum((x, 3), (4, 1)), [3 * point["x"] + 4 for point in points]))
        for _ in range(14):
            (symbolic, numeric), width = draw.choice(STEPS), draw.randint(1, 9)
            (a, firsts), (b, seconds) = draw.choices(pool, range(1, len(pool) + 1), k=2)
            pool.append(
                (
                    symbolic(algebra, a, b, width),
                    list(map(numeric, firsts, seconds, [width] * len(points))),
                )
            )
        for value, numbers in pool:
            low, high = bounds(algebra.force(value))
            assert [_evaluator(algebra, point)(value) for point in points] == numbers
            assert low <= min(numbers) and max(numbers) <= high


def test_a_sum_in_two_registers_has_one_form():
    algebra = Algebra()
    one, other = (
        algebra.product(algebra.variable(name, -1 << 23, 1 << 23), 1234567) for name in "xy"
    )
    carry = algebra.floor(
        algebra.sum((algebra.unsigned(one, 32), 1), (algebra.unsigned(other, 32), 1)), 32
    )
    high = algebra.sum((algebra.floor(one, 32), 1), (algebra.floor(other, 32), 1), (carry, 1))
    assert high is algebra.floor(algebra.add(one, other), 32)


def _reference(inputs, *stages):
    return Reference(Ranges(FixedGraph(inputs, stages, 16, 0), tight=True), 16)


def test_a_clamped_word_has_the_sign_of_its_quotient():
    gain = stage_of("gain", "matrix", 1, 1, [(0, 0, 0, 9), (0, 0, 1, 7)], [16], 16, 2)
    reference = _reference(2, gain)
    word, quotient = (reference.value(Word(0, 1, 0, raw)) for raw in (False, True))
    assert word is not quotient
    assert reference.algebra.negative(word) is reference.algebra.negative(quotient)


def test_words_that_share_a_product_keep_their_bound_in_any_order():
    """(a + b) / 2 and (a - b) / 2 add up to a, so two such pairs stay within 17 bits and a few steps."""
    terms = [(row, 0, row & 2, 1) for row in range(4)]
    terms += [(row, 0, row | 1, -1 if row % 2 else 1) for row in range(4)]
    reference = _reference(
        4,
        stage_of("halves", "matrix", 4, 1, terms, [16], 18, 1),
        stage_of("pairs", "matrix", 2, 1, [(n // 2, 1, n, 1) for n in range(4)], [16, 18], 20, 0),
        stage_of("both", "matrix", 1, 1, [(0, 2, 0, 5), (0, 2, 1, 5)], [16, 18, 20], 24, 3),
    )
    total = reference.algebra.sum(*((reference.value(Word(0, 1, n)), 1) for n in (0, 2, 1, 3)))
    assert max(map(abs, bounds(total))) <= 2**16 + 4

"""RV32 with the M extension, which has many registers and no carry flag."""

from fbgen.backends.c.targets.record import Core, Target

TARGET = Target(
    "riscv32",
    "RV32",
    "32-bit RISC-V with a multiplier",
    "defined(__GNUC__) && defined(__riscv_mul) && __riscv_xlen == 32",
    "riscv32.c.j2",
    Core(
        registers=26,
        sum_registers=8,
        unrolled_statements=64,
        straight_terms=200,
        long_product_cost=3,
    ),
)

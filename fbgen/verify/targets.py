"""The machines that emitted C can be verified for. This module is quick to import."""

TARGETS = ("host", "cortex-m4", "cortex-m7", "cortex-m33", "riscv32", "neon")

"""Runs functions of a bare-metal program in Unicorn, and counts their instructions and stack."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import unicorn
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from unicorn import arm_const, riscv_const

from fbgen.errors import VerificationError

_PAGE = 0x1000
_RETURN = 0x1000  # an address that stops the emulation
_STACK, _STACK_BYTES = 0x2000_0000, 0x10000
_BUFFERS = 0x3000_0000
_PAINT = 0xA5
_SECONDS = 300  # for one call


@dataclass(frozen=True)
class _Core:
    architecture: int
    mode: int
    model: int | None
    arguments: tuple[int, ...]
    stack_pointer: int
    link: int
    counter: int


def _core(target: str) -> _Core:
    if target == "riscv32":
        arguments = tuple(getattr(riscv_const, f"UC_RISCV_REG_A{n}") for n in range(8))
        registers = riscv_const.UC_RISCV_REG_SP, riscv_const.UC_RISCV_REG_RA, riscv_const.UC_RISCV_REG_PC
        return _Core(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32, None, arguments, *registers)
    arguments = tuple(getattr(arm_const, f"UC_ARM_REG_R{n}") for n in range(4))
    model = getattr(arm_const, f"UC_CPU_ARM_{target.upper().replace('-', '_')}")
    registers = arm_const.UC_ARM_REG_SP, arm_const.UC_ARM_REG_LR, arm_const.UC_ARM_REG_PC
    return _Core(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS, model, arguments, *registers)


def flash_bytes(elf: Path) -> int:
    """The code and constants of an object file or a program."""
    with elf.open("rb") as file:
        sections = ELFFile(file).iter_sections()
        return sum(
            s["sh_size"] for s in sections if s["sh_flags"] & SH_FLAGS.SHF_ALLOC and s["sh_type"] != "SHT_NOBITS"
        )


class Machine:
    """One core with a program loaded. Code and constants are read-only, and a stray access is an error."""

    def __init__(self, target: str, program: Path) -> None:
        self.target, self._core = target, _core(target)
        self._cpu: Any = unicorn.Uc(self._core.architecture, self._core.mode)
        if self._core.model is not None:
            self._cpu.ctl_set_cpu_model(self._core.model)
        self._thumb = int(self._core.architecture == unicorn.UC_ARCH_ARM)
        self._next = _BUFFERS
        with program.open("rb") as file:
            elf = ELFFile(file)
            table: Any = elf.get_section_by_name(".symtab")
            self.symbols = {symbol.name: symbol["st_value"] for symbol in table.iter_symbols()}
            pages: dict[int, bool] = {}
            segments = list(elf.iter_segments("PT_LOAD"))
            for segment in segments:
                start = segment["p_vaddr"]
                for page in range(start - start % _PAGE, start + segment["p_memsz"], _PAGE):
                    pages[page] = pages.get(page, False) or bool(segment["p_flags"] & 2)
            for page, writable in pages.items():
                self._cpu.mem_map(page, _PAGE, unicorn.UC_PROT_ALL & ~(0 if writable else unicorn.UC_PROT_WRITE))
            for segment in segments:
                self._cpu.mem_write(segment["p_vaddr"], segment.data())
        self._cpu.mem_map(_RETURN, _PAGE)
        self._cpu.mem_map(_STACK, _STACK_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self.write(_STACK, bytes([_PAINT]) * _STACK_BYTES)

    def allocate(self, size: int) -> int:
        """Memory that is not zero, and that ends where nothing is mapped."""
        mapped = -(-max(size, 1) // _PAGE) * _PAGE
        self._cpu.mem_map(self._next, mapped, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        self.write(self._next, bytes([_PAINT]) * mapped)
        self._next += mapped + _PAGE
        return self._next - _PAGE - size

    def write(self, address: int, data: bytes) -> None:
        self._cpu.mem_write(address, data)

    def read(self, address: int, size: int) -> bytes:
        return bytes(self._cpu.mem_read(address, size))

    def call(self, function: str, *arguments: int) -> None:
        if function not in self.symbols:
            raise VerificationError(f"{self.target}: the C does not define {function}")
        core, words = self._core, [argument & 0xFFFF_FFFF for argument in arguments]
        for register, word in zip(core.arguments, words, strict=False):
            self._cpu.reg_write(register, word)
        top = _STACK + _STACK_BYTES - 32
        self.write(top, b"".join(word.to_bytes(4, "little") for word in words[len(core.arguments) :]).ljust(32, b"\0"))
        self._cpu.reg_write(core.stack_pointer, top)
        self._cpu.reg_write(core.link, _RETURN | self._thumb)
        try:
            self._cpu.emu_start(self.symbols[function], _RETURN, timeout=_SECONDS * unicorn.UC_SECOND_SCALE)
        except unicorn.UcError as error:
            raise VerificationError(f"{self.target}: {function} faulted: {error}") from error
        if self._cpu.reg_read(core.counter) & ~1 != _RETURN:
            raise VerificationError(f"{self.target}: {function} did not return within {_SECONDS} s")

    def count(self, function: str, *arguments: int) -> int:
        """Call a function, and return the instructions that it took. They are not cycles."""
        blocks: Counter[tuple[int, int]] = Counter()
        hook = self._cpu.hook_add(unicorn.UC_HOOK_BLOCK, lambda _, address, size, __: blocks.update([(address, size)]))
        self._cpu.ctl_flush_tb()
        try:
            self.call(function, *arguments)
        finally:
            self._cpu.hook_del(hook)
        return sum(self._instructions(*block) * runs for block, runs in blocks.items() if block[0] != _RETURN)

    @property
    def stack_bytes(self) -> int:
        """The most that any call so far has used."""
        return len(self.read(_STACK, _STACK_BYTES - 32).lstrip(bytes([_PAINT])))

    def _instructions(self, address: int, size: int) -> int:
        """The first halfword tells whether an instruction has a second, in Thumb-2 as in RISC-V."""
        code, count, at = self.read(address, size), 0, 0
        while at < size:
            at += 4 if (code[at + 1] >= 0xE8 if self._thumb else code[at] & 3 == 3) else 2
            count += 1
        return count

"""Generated code becomes machine code, in memory. It takes a fraction of a second."""

import ctypes
from typing import Any, NamedTuple

from llvmlite import binding

from ..formula import Array
from .vectors import Builder

_OPTIMISATION = 2  # of the choice of instructions; the generated code needs no other
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Processor(NamedTuple):
    """As LLVM names them."""

    name: str
    features: str = ""

    @property
    def width(self) -> int:
        """Doubles in a vector. LLVM splits a vector that is too wide for the processor."""
        return 8 if "+avx512f" in self.features.split(",") else 4


class MachineCode(NamedTuple):
    function: Any  # of ctypes; see `Builder`
    constants: Array  # whose address is its last argument
    engine: Any  # which owns the memory that the function is in


def this_processor() -> Processor:
    try:
        return Processor(binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some systems
        return Processor("")


def compile_function(written: Builder, processor: Processor) -> MachineCode:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*processor, opt=_OPTIMISATION, jit=True)
    parsed = binding.parse_assembly(str(written.module))
    parsed.triple = target.triple
    parsed.verify()
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    function = _SIGNATURE(engine.get_function_address(written.function.name))
    return MachineCode(function, written.constants, engine)

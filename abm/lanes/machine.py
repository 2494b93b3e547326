"""The machine code of the programs that have been run lately."""

import threading
from functools import lru_cache

from ...models.machine.jit import MachineCode, Processor, compile_function, this_processor
from .generator import generate
from .program import Program

_KEPT = 64  # programs
_lock = threading.Lock()


@lru_cache(maxsize=_KEPT)
def _machine_code(program: Program, processor: Processor) -> MachineCode:
    return compile_function(generate(program, processor.width), processor)


def machine_code(program: Program) -> MachineCode:
    """Threads that want the same program wait for one of them to compile it."""
    with _lock:
        return _machine_code(program, this_processor())

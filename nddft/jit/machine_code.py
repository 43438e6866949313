"""Loads and calls a compiled routine. That needs LLVM's linker, but not numba."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

from nddft.jit.signatures import Signature, word_format

ENTRY = "fdir_entry"
_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_void_p)  # words, room for the results; 0 is success


class MachineCode(NamedTuple):
    """A routine, compiled for one signature and this processor."""

    object_file: bytes
    needs_numba: bool  # it calls a function of numba's own library, as for `math.gamma`
    results: Signature  # the numbers that it returns
    returns_tuple: bool


class LoadedCode:
    """Machine code in memory."""

    def __init__(self, code: MachineCode, signature: Signature) -> None:
        if code.needs_numba:
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()  # which tells the linker where those functions are
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._entry = _Entry(self._engine.get_function_address(ENTRY))
        self._engine.detach()  # it is never freed, since a thread may still run the code when Python exits
        self._words, self._results = (struct.Struct("=" + word_format(each)) for each in (signature, code.results))
        self._room, self._returns_tuple = ctypes.c_int64 * len(code.results), code.returns_tuple

    def __call__(self, words: Sequence[Any]) -> Any:
        """Run the routine without the GIL, on the words of its arguments."""
        room = self._room()
        if self._entry(self._words.pack(*words), room):
            raise RuntimeError("A compiled kernel has raised an exception. NUMBA_DISABLE_JIT=1 shows which.")
        results = self._results.unpack(room)
        return results if self._returns_tuple else results[0] if results else None


@cache
def processor() -> tuple[str, str, str]:
    """Return LLVM's triple for this process, and the name and the features of the processor."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def target_machine() -> Any:
    """Return a code generator for this processor, with the settings that numba gives its own."""
    triple, name, features = processor()
    target = binding.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)

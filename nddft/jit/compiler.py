"""Compiles a routine: numba translates each function that it reaches, and LLVM optimises them together.

No compiled function counts references or raises: indices are not checked, and a division by zero gives inf or nan.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array

from nddft.jit import borrowing, instructions, interpreted
from nddft.jit.kernels import reached_kernels, source_of
from nddft.jit.machine_code import ENTRY, MachineCode, target_machine
from nddft.jit.signatures import ALIGNED, BOOLEAN, CONTIGUOUS, FLOAT, INTEGER, UNSIGNED, WRITEABLE, Signature

_INTRINSICS = {
    interpreted.borrow: borrowing.borrow,
    interpreted.window: borrowing.window,
    interpreted.popcount: instructions.popcount,
    interpreted.lowest_bit: instructions.lowest_bit,
    interpreted.prefetch: instructions.prefetch,
    interpreted.fused_multiply_add: instructions.fused_multiply_add,
}
_NUMBERS = {INTEGER: types.int64, UNSIGNED: types.uint64, FLOAT: types.float64, BOOLEAN: types.boolean}
_WORD = ir.IntType(64)
_listeners: list[Callable[[], None]] = []


def compile_routine(kernel: Any, signature: Signature, after_function: Callable[[], None]) -> MachineCode:
    """Return the machine code of a routine. `after_function` is called whenever a function has been translated."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        for plain, intrinsic in _INTRINSICS.items():
            vars(plain)["_numba_type_"] = cpu_target.typing_context.resolve_value_type(intrinsic)
        for each in reached_kernels(kernel):
            vars(each)["_numba_type_"] = types.Dispatcher(_dispatcher(each))
        arguments = tuple(map(_numba_type, signature))
        _listeners[:] = [after_function]
        _dispatcher(kernel).compile(arguments)
        translated = _dispatcher(kernel).overloads[arguments]
        module, machine = _link(_entry(translated), translated.library), target_machine()
        _optimise(module, machine, kernel.unrolled)
        if any(each.name.startswith("numba.dynamic.globals") for each in module.global_variables):
            raise TypeError(f"{kernel.__name__} holds an address of this process: pass large arrays as arguments")
        foreign = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        returned = translated.signature.return_type
        return MachineCode(
            machine.emit_object(module),
            any(name.lower().lstrip("_").startswith(("numba", "nrt", "py")) for name in foreign),
            tuple(map(_letter, _members(returned))),
            isinstance(returned, types.BaseTuple),
        )


@cache
def _dispatcher(kernel: Any) -> Any:
    dispatcher = numba.njit(
        source_of(kernel),
        forceinline=kernel.inlined,  # even if False, or a function would inherit this from its first caller
        _nrt=False,
        error_model="numpy",
        no_cfunc_wrapper=True,
        no_cpython_wrapper=True,
        pipeline_class=_Translator,
    )
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(_general_type, args)), keywords)
    return dispatcher


def _general_type(kind: Any) -> Any:
    """Return the general type of an argument, or numba would compile again for each integer width and each constant."""
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


class _Unlinked(JITCodeLibrary):
    """One function's code. numba would link, optimise and emit that of its callees again at each level of callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True
        for listener in _listeners:
            listener()

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)  # there is no machine code to hold one


class _Translator(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unlinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, str):
        return _NUMBERS[kind]
    if kind[0] is not np.ndarray:
        return types.BaseTuple.from_types([_numba_type(each) for each in kind[1]], kind[0])
    _, dtype, axes, flags = kind
    layout = "C" if flags & CONTIGUOUS else "A"
    return types.Array(numba.from_dtype(dtype), axes, layout, not flags & WRITEABLE, aligned=bool(flags & ALIGNED))


def _members(returned: Any) -> list[Any]:
    return list(returned) if isinstance(returned, types.BaseTuple) else [] if returned == types.none else [returned]


def _letter(kind: Any) -> str:
    if isinstance(kind, types.Integer):
        return UNSIGNED if kind == types.uint64 else INTEGER
    if isinstance(kind, types.Float | types.Boolean):
        return FLOAT if isinstance(kind, types.Float) else BOOLEAN
    raise TypeError(f"A routine returns numbers, but no {kind}.")


def _entry(translated: Any) -> Any:
    """Return a module whose function reads the arguments from their words, calls a routine, and writes its results."""
    context, signature = translated.target_context, translated.signature
    module = context.create_module(ENTRY)
    function = ir.Function(module, ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()] * 2), ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    words, room = _addresses(builder, function.args[0]), _addresses(builder, function.args[1])
    arguments = [_argument(context, builder, kind, words) for kind in signature.args]
    status, value = context.call_internal_no_propagate(builder, translated.fndesc, signature, arguments)
    is_tuple = isinstance(signature.return_type, types.BaseTuple)
    results = cgutils.unpack_tuple(builder, value) if is_tuple else [value]
    for kind, result, address in zip(_members(signature.return_type), results, room, strict=False):
        stored = _NUMBERS[_letter(kind)]
        pointer = builder.bitcast(address, context.get_data_type(stored).as_pointer())
        context.pack_value(builder, stored, context.cast(builder, result, kind, stored), pointer)
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return binding.parse_assembly(str(module))


def _addresses(builder: Any, start: Any) -> Iterator[Any]:
    return (builder.gep(start, [_WORD(place)]) for place in itertools.count())


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_argument(context, builder, each, words) for each in kind])
    if not isinstance(kind, types.Array):
        pointer = builder.bitcast(next(words), context.get_data_type(kind).as_pointer())
        return context.unpack_value(builder, kind, pointer)
    # After Python's header, numpy's object has its data, number of axes, shape and strides. That is part of its ABI.
    fields = builder.inttoptr(builder.add(builder.load(next(words)), _WORD(object.__basicsize__)), _WORD.as_pointer())
    data, _, *lists = (builder.load(address) for address in itertools.islice(_addresses(builder, fields), 4))
    starts = [_addresses(builder, builder.inttoptr(each, _WORD.as_pointer())) for each in lists]
    shape, strides = ([builder.load(next(start)) for _ in range(kind.ndim)] for start in starts)
    array, size = context.make_array(kind)(context, builder), context.get_abi_sizeof(context.get_data_type(kind.dtype))
    populate_array(array, builder.inttoptr(data, array.data.type), shape, strides, size, meminfo=None)
    return array._getvalue()


def _link(module: Any, library: Any) -> Any:
    """Link a function into a module, and once each function that it reaches."""
    reached = [library]
    for each in reached:
        if isinstance(each, _Unlinked):
            reached += [callee for callee in dict.fromkeys(each._linking_libraries) if callee not in reached]
    for each in reached:  # numba's own functions come with their callees, and are only linked once they are called
        if isinstance(each, _Unlinked):
            module.link_in(each._final_module, preserve=True)
    for each in reached:
        if not isinstance(each, _Unlinked):
            module.link_in(each._get_module_for_linking(), preserve=True)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY and not value.name.startswith("llvm."):
            value.linkage = binding.Linkage.internal
    return module


def _optimise(module: Any, machine: Any, unrolled: bool) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=3 if unrolled else 2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = unrolled
    builder = binding.create_pass_builder(machine, tuning)
    module.verify()
    builder.getModulePassManager().run(module, builder)

"""Decorators that compile loops."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from nddft.jit.cache import cache_folder, keep_in

F = TypeVar("F", bound=Callable[..., Any])


def routine(function: F) -> F:
    """Compile a function that Python calls. It runs without the GIL, and neither allocates nor returns arrays.

    That lets it do without counting references, which would cost more than the step function itself.
    """
    return _jit_with_cache(function, _ForRoutines)


def stepping_routine(function: F) -> F:
    """Compile a routine that runs the step function, without unrolling its loops."""
    return _jit_with_cache(function, _ForStepping)


def inline(function: F) -> F:
    """Compile a small function that only compiled code calls, and merge it into its callers."""
    return _jit_for_linking(function, forceinline=True)


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls. Leaving out the Python wrapper shortens compilation."""
    return _jit_for_linking(function, forceinline=False)  # or it would inherit the option from its first caller


def _jit_with_cache(function: F, pipeline: type[Compiler]) -> F:
    dispatcher = _jit(function, nogil=True, pipeline_class=pipeline)
    keep_in(cache_folder(function.__module__), dispatcher)
    return cast(F, dispatcher)


def _jit(function: F, **options: Any) -> Any:
    """Compile a function so that it never raises: indices are not checked, and a division by zero gives inf or nan."""
    return numba.njit(function, _nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)


def _jit_for_linking(function: F, **options: Any) -> F:
    dispatcher = _jit(function, no_cpython_wrapper=True, pipeline_class=_ForLinkingOnly, **options)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(_general_type, args)), keywords)
    return cast(F, dispatcher)


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Do nothing: the kernel that this code is linked into is optimised as a whole."""
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)  # there is no machine code to hold one


class _IntoLibrary(Compiler):
    library_class: type[JITCodeLibrary]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _ForLinkingOnly(_IntoLibrary):
    """A compiler that neither optimises nor emits machine code, which numba would do for each level of callers."""

    library_class = _Unoptimised


class _Linked(JITCodeLibrary):
    """A library that links each function that it reaches once. numba would do so at each level of callers."""

    def finalize(self) -> None:
        reached: dict[Any, None] = {}  # callees first

        def visit(library: Any) -> None:
            for callee in library._linking_libraries if library is self or isinstance(library, _Unoptimised) else ():
                if callee not in reached:
                    visit(callee)
                    reached[callee] = None

        visit(self)
        self._linking_libraries = list(reversed(reached))  # LLVM leaves out what nothing calls yet
        super().finalize()


class _Rolled(_Linked):
    """A library whose loops are neither unrolled nor vectorised. For the step function, that takes LLVM minutes."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _ForRoutines(_IntoLibrary):
    library_class = _Linked


class _ForStepping(_IntoLibrary):
    library_class = _Rolled


def _general_type(kind: Any) -> Any:
    """Return the general type of an argument, or numba would compile again for each integer width and each constant."""
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)

"""Run the solver as machine code.

numba compiles it once for all models. The object file is cached, and later processes load it with llvmlite
alone, which starts several times sooner than numba or SciPy's solvers. Until there is one, a little work is
done by the same source as plain Python.
"""

import ctypes
import hashlib
import inspect
import threading
import time
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common import cached, keep_cached, without_collection
from . import field, operations, solver

_PLAIN_SECONDS = 0.15
_LIBRARY = ("exp", "log", "pow", "sin", "cos", "tanh", "floor", "ceil", "memset", "memcpy")


class Arguments:
    """One of the solver's named tuples, and the form that machine code takes it in."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields

    @cached_property
    def flat(self) -> list[Any]:
        return [part.ctypes.data if type(part) is np.ndarray else part for part in self.fields]

    def plain(self) -> Any:
        return self.fields._make(
            part.reshape(-1).data if type(part) is np.ndarray else part for part in self.fields
        )


@cache
def _target() -> tuple[Any, str]:
    """This processor, and the name of the solver's file for it."""
    import llvmlite
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    key = repr((llvmlite.__version__, binding.get_process_triple(), processor)).encode() + sources
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*processor, opt=2, codemodel="jitdefault", jit=True)
    return machine, f"{hashlib.sha256(key).hexdigest()[:32]}.solver"


def _compile(examples: tuple[Any, ...]) -> bytes:
    import numba
    from llvmlite import binding
    from numba.extending import register_jitable

    from .compiling import HELPER, KERNEL

    for module in (operations, field, solver):
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(forceinline=function in (field.slope_at, field.run_layers), **HELPER)(
                    function
                )

    def kind(part: Any) -> Any:
        return (
            numba.types.CPointer(numba.from_dtype(part.dtype))
            if isinstance(part, np.ndarray)
            else numba.typeof(part)
        )

    signature = tuple(numba.types.NamedTuple(list(map(kind, fields)), type(fields)) for fields in examples)
    with without_collection():
        dispatcher: Any = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True, **KERNEL)(
            solver.integrate
        )
    code = binding.parse_assembly(dispatcher.inspect_llvm(signature))
    code.get_function(dispatcher.overloads[signature].fndesc.llvm_func_name).name = "integrate"
    return _target()[0].emit_object(code)


class _Solver:
    def __init__(self) -> None:
        self.lock, self.plain_seconds = threading.Lock(), 0.0
        self.function: Callable[..., int] | None = None

    @cached_property
    def engine(self) -> Any:
        from llvmlite import binding

        return binding.create_mcjit_compiler(binding.parse_assembly(""), _target()[0])

    def load(self, examples: tuple[Any, ...], may_wait: bool) -> None:
        from llvmlite import binding

        name = _target()[1]
        if (code := cached(name)) is None:
            if may_wait and self.plain_seconds < _PLAIN_SECONDS:
                return
            keep_cached(name, code := _compile(examples))
        self.engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self.engine.finalize_object()
        kinds: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double, np.ndarray: ctypes.c_void_p}
        # numba's functions first take a place for the result and one for an exception.
        places = [ctypes.POINTER(ctypes.c_int64)] * 2
        prototype = ctypes.CFUNCTYPE(
            ctypes.c_int32, *places, *(kinds[type(part)] for fields in examples for part in fields)
        )
        self.function = prototype(self.engine.get_function_address("integrate"))


_solver = _Solver()


@cache
def usable() -> bool:
    """Whether machine code can be loaded here, and finds the C library."""
    try:
        from llvmlite import binding

        return bool(_solver.engine) and all(map(binding.address_of_symbol, _LIBRARY))
    except (ImportError, OSError, RuntimeError):
        return False


def run(*arguments: Arguments, small: bool = False) -> None:
    """`solver.integrate`. A `small` call is not worth a compilation."""
    if _solver.function is None:
        with _solver.lock:
            if _solver.function is None:
                _solver.load(tuple(one.fields for one in arguments), small)
    if _solver.function is not None:
        program, pattern, task, work = arguments
        result = ctypes.c_int64()
        _solver.function(result, result, *program.flat, *pattern.flat, *task.flat, *work.flat)
        return
    task, began = arguments[2].fields, time.perf_counter()
    progress, state = task.progress.copy(), task.state.copy()
    try:
        solver.integrate(*(one.plain() for one in arguments))
    except (ArithmeticError, ValueError):
        # Python refuses what machine code carries on with, as infinity or nan.
        task.progress[:], task.state[:] = progress, state
        run(*arguments)
    _solver.plain_seconds += time.perf_counter() - began

"""Run the solver as machine code.

Each of its two methods is compiled when it is first needed, once for all models. The object file is cached,
and later processes only load it. If the machine code cannot be made or loaded, LSODA takes its place.
"""

import ctypes
import hashlib
import os
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..common import cached, keep_cached, note, without_collection
from .symbols import imports_of
from .tables import FALLBACK, STATUS

_FORMATS = {"int": "q", "float": "d"}


@cache
def _layout(record: Any) -> struct.Struct:
    """Eight bytes for each field of a named tuple: a number, or the address of an array."""
    hints = (hint.__forward_arg__ for hint in record.__annotations__.values())
    return struct.Struct("".join(_FORMATS.get(hint, "Q") for hint in hints))


def _address_of(array: Any) -> int:
    """A small solve would spend a tenth of its time in `ctypes.data`, so a quicker way is tried first."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        # The array is empty or read-only, or else its items do not follow each other.
        if not array.flags.c_contiguous:
            raise
        return int(array.ctypes.data)


class Arguments:
    """One of the solver's named tuples, and the form that machine code takes it in."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        self.packed = _layout(fields.__class__).pack(
            *[_address_of(part) if type(part) is np.ndarray else part for part in fields]
        )


@cache
def _processor() -> tuple[str, str]:
    """Its name and its features. numba's settings can name another, as they do for the kernels."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    return name, os.environ.get("NUMBA_CPU_FEATURES", features)


def _target_machine() -> Any:
    """A new one each time, since an engine takes over the one that it is given."""
    from llvmlite import binding

    processor = _processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*processor, opt=2, codemodel="jitdefault", jit=True)


def _cache_name(stiff: bool) -> str:
    """The name of a method's file for this source, compiler and processor."""
    import llvmlite
    from llvmlite import binding

    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    key = repr((stiff, llvmlite.__version__, binding.get_process_triple(), _processor()))
    return f"{hashlib.sha256(key.encode() + sources).hexdigest()[:32]}.solver"


def _object_file(function: Callable[..., Any]) -> bytes:
    """The function as machine code, under the name `integrate`."""
    from llvmlite import binding

    from .translation import translate

    machine, module = _target_machine(), binding.parse_assembly(translate(function, "integrate"))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The lanes are vectors already, so these few passes do as well as LLVM's usual ones in a tenth of the
    # time.
    passes = binding.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_loop_rotate_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
    return machine.emit_object(module)


@without_collection()
def _compile(stiff: bool) -> bytes:
    from . import solver

    return _object_file(solver.integrate_stiffly if stiff else solver.integrate_explicitly)


def _entry_point(code: bytes) -> tuple[Any, int]:
    """The engine that holds the loaded object, and the address of `integrate` in it."""
    from llvmlite import binding

    # Making an engine also makes the symbols of this process known to LLVM.
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    if missing := [name for name in imports_of(code) if not binding.address_of_symbol(name)]:
        raise OSError(f"the C library lacks {', '.join(missing)}")
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address("integrate")):
        raise OSError("its entry point was not found")
    return engine, address


class _Solver:
    def __init__(self) -> None:
        self.lock, self.has_failed = threading.Lock(), False
        # By whether the method is the stiff one. A function lasts as long as its engine.
        self.functions: dict[bool, Callable[..., int]] = {}
        self.engines: dict[bool, Any] = {}

    def _address(self, stiff: bool) -> int:
        name = _cache_name(stiff)
        if (code := cached(name)) is not None:
            with suppress(OSError, RuntimeError):
                self.engines[stiff], address = _entry_point(code)
                return address
        self.engines[stiff], address = _entry_point(code := _compile(stiff))
        keep_cached(name, code)
        return address

    def load(self, stiff: bool) -> None:
        try:
            address = self._address(stiff)
        except Exception as error:  # LLVM raises many kinds, and LSODA serves after any of them.
            self.has_failed = True
            note(f"the compiled ODE solver cannot be used here ({error}), so SciPy's slower LSODA is used.")
            return
        self.functions[stiff] = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_char_p] * 4)(address)


_solver = _Solver()


def usable() -> bool:
    """Whether the compiled solver is worth trying. It is, until it has failed to load."""
    return not _solver.has_failed


def run(program: Arguments, pattern: Arguments, task: Arguments, work: Arguments, stiff: bool) -> int:
    """One of the two `integrate` functions of `solver.py`.

    If there can be no machine code, every problem gets the status FALLBACK, which hands it to LSODA.
    """
    if stiff not in _solver.functions:
        with _solver.lock:
            if stiff not in _solver.functions and not _solver.has_failed:
                _solver.load(stiff)
    if _solver.has_failed:
        task.fields.progress[:, STATUS] = FALLBACK
        return 1 << FALLBACK
    return _solver.functions[stiff](program.packed, pattern.packed, task.packed, work.packed)

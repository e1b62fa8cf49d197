"""Machine code that cannot be loaded is never called or cached, and LSODA takes its place."""

import numpy as np
import pytest
from llvmlite import binding
from models import sis

import ode
from ode.native import machine
from ode.native.symbols import imports_of

CALLS = """
declare double @{callee}(double, double)
define double @{name}(double %x) {{
  %y = call double @{callee}(double %x, double %x)
  %z = frem double %y, %x
  ret double %z
}}
"""


def object_file(name, callee):
    return machine._target_machine().emit_object(
        binding.parse_assembly(CALLS.format(name=name, callee=callee))
    )


def refuse(_):
    raise RuntimeError("no compiler")


needs_elf = pytest.mark.skipif(not object_file("f", "pow").startswith(b"\x7fELF"), reason="only ELF is read")


@needs_elf
def test_the_imports_include_those_that_llvm_adds():
    assert sorted(imports_of(object_file("integrate", "pow"))) == ["fmod", "pow"]


@pytest.mark.parametrize(
    ("compile", "reason"),
    [
        pytest.param(
            lambda _: object_file("integrate", "no_such_function"), "lacks no_such_function", marks=needs_elf
        ),
        (lambda _: object_file("another_name", "pow"), "entry point was not found"),
        (refuse, "no compiler"),
    ],
)
def test_a_planted_fault_gives_a_note_and_the_right_answer(monkeypatch, tmp_path, compile, reason):
    monkeypatch.setenv("HPVLAB_CACHE", str(tmp_path))
    monkeypatch.setattr(machine, "_solver", machine._Solver())
    monkeypatch.setattr(machine, "_compile", compile)
    with pytest.warns(ode.Note, match=f"{reason}.*LSODA"):
        paths = ode.solve_many(sis(1000, 10, 2), {"beta": [2, 4]}, times=[40])
    assert paths["I"][:, -1] == pytest.approx([500, 750])
    assert ode.solve(sis(1000, 10, 2), times=[3])["I"][-1] == pytest.approx(500 / (1 + 49 * np.exp(-3)))
    assert not any(tmp_path.iterdir())

"""`import hpvlab`, beside whatever a user keeps in her folder."""

import subprocess
import sys
from pathlib import Path

import pytest

import abm
import comparison
import hpvlab
import ode


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("package", [ode, abm, comparison])
def test_one_import_gives_everything(package):
    for name in package.__all__:
        assert getattr(hpvlab, name) is getattr(package, name) and name in dir(hpvlab)
    with pytest.raises(AttributeError, match="simulat"):
        _ = hpvlab.simulat


def test_nothing_slow_is_imported_for_help(tmp_path):
    code = "import sys, hpvlab.cli; print(sorted({'numpy', 'ode', 'pydantic'} & sys.modules.keys()))"
    assert python(code, tmp_path).stdout.strip() == "[]"


def after_main(words, shown, folder, settings=""):
    """What an expression is, once the command line has run in a new process."""
    code = (
        f"import atexit, os, sys; {settings}\nsys.argv[1:] = {words!r}\n"
        f"atexit.register(lambda: print({shown}))\nimport hpvlab.cli; hpvlab.cli.main()"
    )
    ended = python(code, folder)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.splitlines()[-1]


@pytest.mark.parametrize(
    ("command", "slow"),
    [(["analyse"], set()), (["simulate", "--engine", "ode"], {"scipy.optimize", "scipy.special"})],
)
def test_a_command_does_not_import_what_it_does_not_use(tmp_path, command, slow):
    slow = slow | {"matplotlib", "numba", "pandas", "sympy"}
    file = Path(hpvlab.__file__).parent / "templates" / "age.toml"
    assert after_main([*command, str(file)], f"sorted({slow} & sys.modules.keys())", tmp_path) == "[]"


@pytest.mark.parametrize(("own", "wanted"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_the_command_line_has_one_blas_thread_unless_the_user_chooses(tmp_path, own, wanted):
    settings = f"[os.environ.pop(n) for n in list(os.environ) if 'THREADS' in n]; os.environ.update({own})"
    assert after_main(["--help"], "os.environ.get('OPENBLAS_NUM_THREADS')", tmp_path, settings) == wanted


def test_her_own_experiments_do_no_harm(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments" / "__init__.py").write_text("raise SystemExit('hers was imported')")
    code = "import hpvlab; hpvlab.figures.bands, hpvlab.Report; print(hpvlab.run('models').text)"
    assert "opoku" in python(code, tmp_path).stdout


@pytest.mark.parametrize("name", ["ode.py", "abm.py", "comparison.py", "ode/__init__.py"])
def test_a_file_that_hides_ours_is_named(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('hers was run')")
    last = python("import hpvlab", tmp_path).stderr.splitlines()[-1]
    assert str(tmp_path / name.partition("/")[0]) in last and "Rename it" in last

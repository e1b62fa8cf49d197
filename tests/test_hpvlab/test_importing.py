"""`import hpvlab`, beside whatever a user keeps in her folder."""

import subprocess
import sys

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

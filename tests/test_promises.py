"""What users rely on from one release to the next: public names and stored files."""

import ast
import importlib
import inspect
import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import comparison
import experiments
import hpvlab
import ode
from experiments.cli import app
from ode.dynamics import timeline

STORED = Path(__file__).parent / "stored"
LAYERS = ["ode", "abm", "comparison", "hpvlab", "experiments"]


def interface():
    """Each public function's arguments, each public class's members, and each command's flags."""
    found = {
        f"hpvlab {name}": sorted(flag for p in c.params for flag in p.opts)
        for name, c in typer.main.get_command(app).commands.items()
    }
    for path in [*LAYERS, "experiments.figures", "hpvlab.figures"]:
        package = importlib.import_module(path)
        for name in package.__all__:
            item, members = getattr(package, name), []
            if inspect.isclass(item):
                own = [kind for kind in item.__mro__ if kind.__module__.partition(".")[0] in LAYERS]
                members = sorted(
                    {
                        m
                        for kind in own
                        for m in (*vars(kind), *inspect.get_annotations(kind))
                        if not m.startswith(("_", "model_"))
                    }
                )
            elif callable(item):
                members = list(inspect.signature(item).parameters)
            found[f"{path}.{name}"] = members
    return found


def test_no_public_name_has_gone():
    now = interface()
    for name, members in json.loads((STORED / "interface.json").read_text()).items():
        assert set(members) <= set(now[name]), name


def test_files_of_format_1_open():
    model = ode.load_model(STORED / "model-1.toml")
    assert (
        ode.r0(model) == pytest.approx(0.9 / 0.524) and model.scenarios["catch_up"].campaigns[0].share == 0.4
    )
    assert comparison.audit(model, STORED / "claims-1.toml", sizes=()).counts["reproduced"] == 2
    result = experiments.load_result(STORED / "result-1")
    assert result.model.initial.sum() == 200 and result.to_frame().shape == (12, 8)
    assert experiments.rerun(STORED / "result-1").data["reproduced"]


def test_models_with_strata_open():
    model = ode.load_model(STORED / "model-2-strata.toml")
    assert model.value("c[40+]") == 0.3 and model.initial @ model.select("I[other]") == pytest.approx(120)
    result = hpvlab.load_result(STORED / "result-1-strata")
    assert result.model.sums().names == model.sums().names and list(result.to_frame())[2] == "sex"
    assert hpvlab.rerun(STORED / "result-1-strata").data["reproduced"]


def test_a_model_of_format_3_opens():
    model = ode.load_model(STORED / "model-3.toml", scenario="drive")
    path = ode.solve(model, times=[2021, 2023, 2027])
    assert path["V[20-39]"][0] == 1800 and path.left_over["catch_up"][-1] == 200
    nu = list(model.parameters).index("nu")
    assert [1 - math.exp(-stop.p[nu]) for stop in timeline(model, path.times) if stop.row] == pytest.approx(
        [0.1, 0.5, 0.1]
    )
    found = ode.check(STORED / "model-3.toml")
    assert found.passed and found.placebos == ("better",)
    assert ode.load_model(model.to_document()) == model and model.to_document()["format"] == 3


def test_a_fit_of_format_1_opens():
    stored = comparison.load_fit(STORED / "result-1-fit")
    assert stored.model.value("beta") == pytest.approx(0.5 / 0.6, rel=1e-4) and len(stored.models(5)) == 5
    again = comparison.fit(STORED / "fit-1.toml", samples=0)
    assert again.estimates["beta"].value == pytest.approx(0.5 / 0.6, rel=1e-4)


def test_claims_of_format_2_open():
    found = comparison.audit(
        ode.load_model(STORED / "model-1.toml"), STORED / "claims-2.toml", sizes=(), samples=2
    )
    assert [(f.id, f.verdict, f.cause) for f in found.findings] == [
        ("r0", "reproduced", None),
        ("r0@doubled", "differs", "factor"),
        ("share", "reproduced", None),
        ("theorem", "proved", None),
    ]


def test_claims_of_format_3_open():
    model, claims = ode.load_model(STORED / "model-1.toml"), STORED / "claims-3.toml"
    found = comparison.audit(model, claims, sizes=(), samples=2)
    assert [f.verdict for f in found.findings] == ["proved", "proved", "refuted"]
    assert "Conclusion:" in comparison.check_certificate(found["bound"].certificate, model, claims)
    assert found["function"].step_of == "theorem" and found["function"].state["I"] > 0


@pytest.mark.parametrize("layer", LAYERS[:3])
def test_nothing_below_the_application_prints_or_knows_a_model(layer):
    models = ode.builtin_models()
    for path in Path(importlib.import_module(layer).__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not (isinstance(node, ast.Name) and node.id in ("print", "eval")), path
            assert not (isinstance(node, ast.Constant) and node.value in models), path


def test_the_names_in_experiments_are_hpvlabs():
    import experiments.figures.style
    from experiments.figures.style import colour

    from experiments.script import experiment, varied

    assert experiments.run is hpvlab.run and experiments.figures.bands is hpvlab.figures.bands
    assert colour is experiments.figures.style.colour is hpvlab.figures.style.colour
    assert callable(experiment) and callable(varied)
    command = [sys.executable, "-m", "experiments", "--version"]
    assert subprocess.check_output(command, text=True).split() == ["hpvlab", hpvlab.__version__]

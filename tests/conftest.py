import json
import os

import pytest
from hypothesis import HealthCheck, settings
from rotation import share_of_turn
from typer.testing import CliRunner

from hpvlab.cli import app

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if (kept := item.get_closest_marker("sampled")) and not any(
            part in item.callspec.id for part in kept.args
        ):
            item.add_marker("study")
    if turn := os.environ.get("HPVLAB_STUDY_TURN"):
        studies = [item for item in items if item.get_closest_marker("study")]
        for item in share_of_turn(
            [one for one in studies if not one.get_closest_marker("lengthy")], int(turn)
        ):
            item.own_markers = [marker for marker in item.own_markers if marker.name != "study"]


@pytest.fixture
def hpvlab(tmp_path, monkeypatch):
    """Runs the command in an empty folder. With --json, `.data` is the document."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        words = line.split() if isinstance(line, str) else list(map(str, line))
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        result.data = json.loads(result.stdout) if "--json" in words and code != 2 else None
        return result

    return run

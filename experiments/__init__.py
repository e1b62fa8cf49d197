"""The `hpvlab` command from Python, result folders, figures and reports, and one script for each study."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .folders import StoredResult, load_result
    from .output import Output
    from .report import Report
    from .running import rerun, run

__all__ = ["Output", "Report", "StoredResult", "load_result", "rerun", "run"]
_HOMES = {
    "Output": "output",
    "Report": "report",
    "StoredResult": "folders",
    "load_result": "folders",
    "rerun": "running",
    "run": "running",
}


def __getattr__(name: str) -> Any:
    """Names are imported when first used, so that `hpvlab --help` is quick."""
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

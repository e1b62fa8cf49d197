"""One short script for each study, to run or to copy. `script.py` is what they share.

The names below, `figures`, `cli` and `python -m experiments` are other names for `hpvlab`'s.
"""

import importlib
from typing import Any

import hpvlab

__all__ = ["Output", "Report", "StoredResult", "load_result", "rerun", "run"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(hpvlab, name)
    if name in ("figures", "script"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

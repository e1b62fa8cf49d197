"""Notice a user's own file that has the name of one of our packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("ode", "abm", "comparison")


def refuse_shadows() -> None:
    """Python looks in the script's folder first, and would then fail with no word of why."""
    ours = Path(__file__).resolve().parents[1]
    for name in PACKAGES:
        spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
        places = [] if spec is None else list(spec.submodule_search_locations or [spec.origin or ""])
        if places and Path(places[0]).resolve() != ours / name:
            raise ImportError(
                f"{places[0]} hides hpvlab's own package {name!r}, since Python finds it first. "
                f"Rename it, say to my_{Path(places[0]).name}, and restart Python."
            )

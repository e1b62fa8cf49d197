"""Which hpvlab this is. Its version does not tell, since a checkout changes under one number."""

import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path


@cache
def fingerprint() -> str:
    """A digest of all the source that can decide what a run gives, the same on every platform."""
    digest = hashlib.sha256()
    for package in ("ode", "abm", "comparison"):
        spec = find_spec(package)
        for folder in map(Path, (spec and spec.submodule_search_locations) or ()):
            names = (path.relative_to(folder).as_posix() for path in folder.rglob("*.py"))
            for name in sorted(name for name in names if re.fullmatch(r"[\w/]+\.py", name)):
                digest.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]

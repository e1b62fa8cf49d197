"""Machine code kept on disk for each user. A stale, damaged or unwritable cache costs only a compilation."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from .text import write_atomically


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("HPVLAB_CACHE") or platformdirs.user_cache_dir("hpvlab"))


def cached(name: str) -> bytes | None:
    try:
        data = (cache_folder() / name).read_bytes()
    except OSError:
        return None
    return data[32:] if hashlib.sha256(data[32:]).digest() == data[:32] else None


def keep_cached(name: str, data: bytes) -> None:
    with suppress(Exception):
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        write_atomically(cache_folder() / name, hashlib.sha256(data).digest() + data)

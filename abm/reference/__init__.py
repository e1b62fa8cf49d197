"""The same process as a Mesa model: slow and plain, to read, to subclass and to check `agents` by."""

from .engine import run_mesa
from .population import Woman

__all__ = ["Woman", "run_mesa"]

"""The same process as a Mesa model: slow and plain, to read, to subclass and to check `agents` by."""

from .engine import process_for, run_mesa, seated
from .women import Community, Woman

__all__ = ["Community", "Woman", "process_for", "run_mesa", "seated"]

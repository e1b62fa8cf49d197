"""`hpvlab explore`: load the model, and serve its page until Ctrl-C."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ode.common import optional_module, whole_number

from ..results import Output
from .view import Subject


def explore(model: str | None, port: int, opens: bool, say: Callable[[str], None], **options: Any) -> Output:
    optional_module("bokeh", "explore")
    from .server import serve

    serve(Subject.of(model, options), whole_number("--port", port, 0, 65535), opens, say)
    return Output({}, "The explorer has stopped.", {})

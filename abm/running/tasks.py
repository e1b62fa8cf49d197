"""Work other than an ensemble, for the same threads, clusters and checkpoints."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ode.common import Array

from ..jobs import Job, fingerprint
from .chunks import Summary, cut, run_chunk

Arrays = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Tasks:
    """`function(shared, one of the inputs, cancel)` for each input. It should stop once `cancel[0]` is set.

    `shared.identity` must tell it from any other, and an input is numbers and arrays.
    """

    label: str
    function: Callable[[Any, Any, Array], Arrays]
    shared: Any
    inputs: tuple[Any, ...]

    @cached_property
    def identity(self) -> str:
        def plain(part: Any) -> Any:
            return [plain(inner) for inner in part] if isinstance(part, tuple) else np.asarray(part).tolist()

        parts = fingerprint(), self.function.__qualname__, self.shared.identity, plain(self.inputs)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


Work = Job | Tasks


def chunks_of(work: Work) -> dict[int, int]:
    return dict(cut(work)) if isinstance(work, Job) else dict.fromkeys(range(len(work.inputs)), 1)


def do_chunk(work: Work, offset: int, count: int, cancel: Array) -> Summary:
    if isinstance(work, Job):
        return run_chunk(work, offset, count, cancel)
    return cast(Summary, work.function(work.shared, work.inputs[offset], cancel))

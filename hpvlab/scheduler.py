"""The connection that --scheduler asks for."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ode.common import InputError, optional_module

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a lost connection with tracebacks, where one message of ours says all."""
    names = ("distributed", "distributed.client", "tornado", "asyncio")
    loggers = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    distributed = optional_module("distributed", "cluster")
    with _dask_silenced():
        try:
            client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers there. Write it like tcp://HOST:8786."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=2)

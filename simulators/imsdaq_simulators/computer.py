"""Faults of the lab PC itself, planted under the instrument name "computer"."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from imsdaq_simulators.faults import Faults

COMPUTER = "computer"
_CALLS = {"disk_full": ("fsync", errno.ENOSPC), "rename_refused": ("replace", errno.EACCES)}
COMPUTER_FAULTS = frozenset(_CALLS)


@contextmanager
def misbehaving_computer(faults: Faults) -> Iterator[None]:
    """Touches a system call only if its fault has been planted."""

    def failing(kind: str, call: Callable[..., Any], code: int) -> Callable[..., Any]:
        def attempt(*arguments: Any, **keywords: Any) -> Any:
            if faults.strikes(kind, COMPUTER):
                raise OSError(code, os.strerror(code))
            return call(*arguments, **keywords)

        return attempt

    with ExitStack() as patches:
        for kind in {fault.kind for fault in faults.planted} & set(_CALLS):
            name, code = _CALLS[kind]
            patches.enter_context(mock.patch.object(os, name, failing(kind, getattr(os, name), code)))
        yield

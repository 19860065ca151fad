"""What Windows does to an unattended program, and how a run guards against it. Elsewhere this does nothing."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_CONSOLE_ENDINGS = (2, 5, 6)  # close, log-off, shutdown
_GRACE_S = 4.5
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x00000001
_STD_INPUT_HANDLE = -10
_ENABLE_QUICK_EDIT_MODE, _ENABLE_EXTENDED_FLAGS = 0x40, 0x80


@contextmanager
def unattended(on_console_closing: Callable[[], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if sys.platform == "win32":
            kernel32 = ctypes.WinDLL("kernel32")  # our own copy, so that its types can be set
            restore.enter_context(_console_closing(kernel32, ctypes.WINFUNCTYPE, on_console_closing))
            restore.enter_context(_awake(kernel32))
            restore.enter_context(_without_quick_edit(kernel32))
        yield


@contextmanager
def _console_closing(kernel32: Any, callback_type: Any, tell: Callable[[], None]) -> Iterator[None]:
    finished = threading.Event()

    def handle(event: int) -> bool:
        if event not in _CONSOLE_ENDINGS:
            return False
        tell()
        finished.wait(_GRACE_S)  # Windows ends the process as soon as this returns
        return True

    handler = callback_type(ctypes.c_int, ctypes.c_uint)(handle)
    kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        finished.set()
        kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def _awake(kernel32: Any) -> Iterator[None]:
    """A PC that goes to sleep leaves the supply on, with nothing watching it."""
    set_state = kernel32.SetThreadExecutionState
    set_state.argtypes, set_state.restype = [ctypes.c_uint], ctypes.c_uint
    before = set_state(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)
    try:
        yield
    finally:
        set_state(before | _ES_CONTINUOUS)


@contextmanager
def _without_quick_edit(kernel32: Any) -> Iterator[None]:
    """With QuickEdit, one click into the window halts the program at its next output until a key is pressed."""
    kernel32.GetStdHandle.restype = ctypes.c_void_p
    console, mode = ctypes.c_void_p(kernel32.GetStdHandle(_STD_INPUT_HANDLE)), ctypes.c_uint()
    with ExitStack() as restore:
        if kernel32.GetConsoleMode(console, ctypes.pointer(mode)):
            kernel32.SetConsoleMode(console, mode.value & ~_ENABLE_QUICK_EDIT_MODE | _ENABLE_EXTENDED_FLAGS)
            restore.callback(kernel32.SetConsoleMode, console, mode.value | _ENABLE_EXTENDED_FLAGS)
        yield

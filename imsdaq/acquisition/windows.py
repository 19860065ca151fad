"""What Windows does to an unattended program, and how a run guards against it. Elsewhere this does nothing."""

import ctypes
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_CONSOLE_ENDINGS = (2, 5, 6)  # close, log-off, shutdown
_CONSOLE_GRACE_S = 4.5
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x00000001
_STD_INPUT_HANDLE = -10
_ENABLE_QUICK_EDIT_MODE, _ENABLE_EXTENDED_FLAGS = 0x40, 0x80

_WM_DESTROY, _WM_CLOSE, _WM_QUERYENDSESSION, _WM_ENDSESSION = 0x02, 0x10, 0x11, 0x16
_WM_POWERBROADCAST, _PBT_APMSUSPEND, _WM_APP = 0x218, 4, 0x8000
# How long Windows waits for the answer to each message, less a margin. Hidden windows get 30 s if they give a reason.
_GRACE_S = {_WM_QUERYENDSESSION: 4.0, _WM_ENDSESSION: 25.0, _WM_POWERBROADCAST: 1.8}
_SHUT_DOWN_FIRST = 0x3FF

_LID_PRESENT_BYTE = 2  # in SYSTEM_POWER_CAPABILITIES
_BUTTONS_AND_LID = uuid.UUID("4f971e89-eebd-4455-a8de-9e59040e7347")
_LID_CLOSE_ACTION = uuid.UUID("5ca83367-6e45-459f-a27b-476b1d01c936")
_DO_NOTHING = 0

LID_CAUTION = (
    "Closing this computer's lid puts it to sleep, and the high voltage may then stay on unwatched. Keep the lid open, "
    'or set "When I close the lid" to "Do nothing" in the power options.'
)
JOB_CAUTION = (
    "The program that started imsdaq holds it in a Windows job that the guardian cannot leave. If that program ends "
    "the run, the guardian ends too and the high voltage stays on. Stop the run with Ctrl-C or `imsdaq safe` only, or "
    "start imsdaq from a plain command prompt."
)


@contextmanager
def unattended(tell: Callable[[str], None]) -> Iterator[None]:
    """For the runner. `tell` is given a reason to stop, and Windows is then held up until the block has ended."""
    with ExitStack() as restore:
        if sys.platform == "win32":
            finished = threading.Event()
            restore.enter_context(_console_closing(tell, finished))
            restore.enter_context(_hidden_window(tell, finished, heed_sleep=False))
            restore.callback(finished.set)
            restore.enter_context(_awake())
            restore.enter_context(_without_quick_edit())
        yield


@contextmanager
def told_first(tell: Callable[[str], None], switched_off: threading.Event) -> Iterator[None]:
    """For the guardian. It hears of a shutdown before other programs do, and also when the PC is put to sleep."""
    with ExitStack() as restore:
        if sys.platform == "win32":
            _library("kernel32").SetProcessShutdownParameters(_SHUT_DOWN_FIRST, 0)
            restore.enter_context(_hidden_window(tell, switched_off, heed_sleep=True))
        yield


def guardian_cautions() -> list[str]:
    """What could leave the high voltage on although this process guards it."""
    cautions: list[str] = []
    if sys.platform == "win32":
        cautions += [JOB_CAUTION] if _is_in_a_job() else []
        cautions += [LID_CAUTION] if _lid_puts_to_sleep() else []
    return cautions


@cache
def _library(name: str) -> Any:
    """Our own copy, so that its functions' types can be set."""
    return getattr(ctypes, "WinDLL")(name)  # noqa: B009 (it exists on Windows only)


def _callback(function: Callable[..., int], result: Any, *arguments: Any) -> Any:
    return getattr(ctypes, "WINFUNCTYPE")(result, *arguments)(function)  # noqa: B009


@contextmanager
def _console_closing(tell: Callable[[str], None], finished: threading.Event) -> Iterator[None]:
    def handle(event: int) -> bool:
        if event not in _CONSOLE_ENDINGS:
            return False
        tell("the console being closed")
        finished.wait(_CONSOLE_GRACE_S)  # Windows ends the process as soon as this returns
        return True

    handler = _callback(handle, ctypes.c_int, ctypes.c_uint)
    _library("kernel32").SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        _library("kernel32").SetConsoleCtrlHandler(handler, False)


class _WindowClass(ctypes.Structure):
    """WNDCLASSW."""

    _fields_ = (
        ("style", ctypes.c_uint),
        ("procedure", ctypes.c_void_p),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance_icon_cursor_brush_menu", ctypes.c_void_p * 5),
        ("name", ctypes.c_wchar_p),
    )


@contextmanager
def _hidden_window(tell: Callable[[str], None], finished: threading.Event, *, heed_sleep: bool) -> Iterator[None]:
    """A program that has loaded user32.dll, as ctypes does, hears of a log-off or a restart only by a window."""
    user32, handle = _library("user32"), ctypes.c_void_p
    signature = (handle, ctypes.c_uint, ctypes.c_size_t, ctypes.c_ssize_t)
    user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = signature, ctypes.c_ssize_t
    user32.CreateWindowExW.restype = handle
    windows, made = list[ctypes.c_void_p](), threading.Event()

    def answer(window: int, message: int, detail: int, more: int) -> int:
        if message in (_WM_QUERYENDSESSION, _WM_CLOSE) or (message == _WM_ENDSESSION and detail):
            tell("Windows, which is logging off, shutting down or closing the program")
        elif heed_sleep and (message, detail) == (_WM_POWERBROADCAST, _PBT_APMSUSPEND):
            tell("the computer going to sleep")
        else:
            if message == _WM_APP:
                user32.DestroyWindow(handle(window))
            elif message == _WM_DESTROY:
                user32.PostQuitMessage(0)
            return int(user32.DefWindowProcW(window, message, detail, more))
        finished.wait(_GRACE_S.get(message, 0.0))
        return int(message in (_WM_QUERYENDSESSION, _WM_POWERBROADCAST))

    def show_nothing() -> None:
        procedure = _callback(answer, ctypes.c_ssize_t, *signature)
        kind = _WindowClass(procedure=ctypes.cast(procedure, handle), name=f"imsdaq {uuid.uuid4().hex}")
        user32.RegisterClassW(ctypes.byref(kind))
        if window := user32.CreateWindowExW(0, kind.name, "imsdaq", 0, 0, 0, 0, 0, None, None, None, None):
            windows.append(handle(window))
            user32.ShutdownBlockReasonCreate(handle(window), "imsdaq is switching the high voltage off.")
        made.set()
        message = (ctypes.c_void_p * 8)()  # room for a MSG
        while window and user32.GetMessageW(message, None, 0, 0) > 0:
            user32.DispatchMessageW(message)
        user32.UnregisterClassW(kind.name, None)

    threading.Thread(target=show_nothing, daemon=True).start()
    made.wait(10.0)
    try:
        yield
    finally:
        for window in windows:
            user32.PostMessageW(window, _WM_APP, None, None)


@contextmanager
def _awake() -> Iterator[None]:
    """A PC that goes to sleep leaves the supply on, with nothing watching it."""
    set_state = _library("kernel32").SetThreadExecutionState
    set_state.argtypes, set_state.restype = [ctypes.c_uint], ctypes.c_uint
    before = set_state(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)
    try:
        yield
    finally:
        set_state(before | _ES_CONTINUOUS)


@contextmanager
def _without_quick_edit() -> Iterator[None]:
    """With QuickEdit, one click into the window halts the program at its next output until a key is pressed."""
    kernel32 = _library("kernel32")
    kernel32.GetStdHandle.restype = ctypes.c_void_p
    console, mode = ctypes.c_void_p(kernel32.GetStdHandle(_STD_INPUT_HANDLE)), ctypes.c_uint()
    with ExitStack() as restore:
        if kernel32.GetConsoleMode(console, ctypes.pointer(mode)):
            kernel32.SetConsoleMode(console, mode.value & ~_ENABLE_QUICK_EDIT_MODE | _ENABLE_EXTENDED_FLAGS)
            restore.callback(kernel32.SetConsoleMode, console, mode.value | _ENABLE_EXTENDED_FLAGS)
        yield


def _is_in_a_job() -> bool:
    """Breaking away stops without an error at the first job that forbids it, so only this shows whether it worked."""
    this_process, found = ctypes.c_void_p(-1), ctypes.c_int()
    return bool(_library("kernel32").IsProcessInJob(this_process, None, ctypes.pointer(found)) and found.value)


def _lid_puts_to_sleep() -> bool:
    """On mains or on battery. A setting that cannot be read counts as sleep."""
    power, capabilities = _library("powrprof"), (ctypes.c_ubyte * 256)()
    if not (power.GetPwrCapabilities(capabilities) & 0xFF and capabilities[_LID_PRESENT_BYTE]):
        return False
    scheme, action = ctypes.c_void_p(), ctypes.c_uint()
    return bool(power.PowerGetActiveScheme(None, ctypes.pointer(scheme))) or any(
        read(None, scheme, _BUTTONS_AND_LID.bytes_le, _LID_CLOSE_ACTION.bytes_le, ctypes.pointer(action))
        or action.value != _DO_NOTHING
        for read in (power.PowerReadACValueIndex, power.PowerReadDCValueIndex)
    )

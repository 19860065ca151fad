"""A process that does nothing unless the guardian dies, and then makes the bench safe in its place.

Its parent ends at once, so it belongs to no process tree that somebody ends as a whole. It reports ready with only the
standard library loaded, which is quick, and loads the rest while it waits.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

_MODULE = "imsdaq.acquisition.guardian.standby"
_READY, _STAND_DOWN = b"ready\n", b"stand down\n"


def start_apart(module: str, *arguments: str, pipe: int | None = subprocess.PIPE) -> "subprocess.Popen[bytes]":
    """A Python that neither Ctrl-C nor the closing of our console reaches."""
    # -P keeps a lab's own numpy.py or serial.py in the working folder from being imported.
    words = ["-P", "-m", module, *arguments]
    streams: dict[str, Any] = {"stdin": pipe or sys.stdin, "stdout": pipe or sys.stdout, "stderr": subprocess.DEVNULL}
    if sys.platform != "win32":
        return subprocess.Popen([sys.executable, *words], start_new_session=True, **streams)
    # Like multiprocessing, we pass over a venv's launcher. It would put the process into a job, and take it along.
    command = [getattr(sys, "_base_executable", sys.executable), *words]
    streams["env"] = os.environ | {"__PYVENV_LAUNCHER__": sys.executable}
    flags = subprocess.DETACHED_PROCESS | subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.ABOVE_NORMAL_PRIORITY_CLASS
    try:
        return subprocess.Popen(command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **streams)
    except OSError:  # the job that we are in forbids leaving it
        return subprocess.Popen(command, creationflags=flags, **streams)


class Standby:
    """The guardian's hold on its standby. One that dies is replaced."""

    def __init__(self, orders: dict[str, Any]) -> None:
        self._orders = orders
        self._dismissed = threading.Event()
        self._process = self._started()
        threading.Thread(target=self._replace_the_dead, daemon=True).start()

    def dismiss(self) -> None:
        self._dismissed.set()
        _tell(self._process, _STAND_DOWN)

    def _started(self) -> "subprocess.Popen[bytes]":
        process = start_apart(_MODULE, "first")
        _tell(process, json.dumps(self._orders).encode() + b"\n")
        if _READY not in (process.stdout or ()):
            raise OSError("its standby did not start")
        process.wait()
        return process

    def _replace_the_dead(self) -> None:
        while self._process.stdout and self._process.stdout.read() is not None and not self._dismissed.wait(0.1):
            with suppress(OSError):
                self._process = self._started()


def _tell(process: "subprocess.Popen[bytes]", line: bytes) -> None:
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.write(line)
        process.stdin.flush()


def _stand_by() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a shutdown sends it to all, and kills the guardian soon after
    orders = json.loads(sys.stdin.buffer.readline())
    with suppress(OSError):
        os.write(sys.stdout.fileno(), b"\n" + _READY)
    from imsdaq.acquisition.guardian.process import stand_by

    stand_by(orders, lambda: sys.stdin.buffer.readline() != _STAND_DOWN)


if __name__ == "__main__":
    if sys.argv[1:]:
        start_apart(_MODULE, pipe=None)
    else:
        _stand_by()

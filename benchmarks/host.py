"""A host program that misbehaves on request: `python -m benchmarks.host FOLDER`.

It runs FOLDER's served bench and prints each event. A file in FOLDER named after one of `_TRICKS` sets that off.
A hang lasts until a byte arrives on stdin.
"""

import ctypes
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import imsdaq

_stop, _sticking = imsdaq.Stop(), threading.Event()


def _hang(library: type[ctypes.CDLL]) -> None:
    """In C, where no signal handler runs. A PyDLL also keeps every other thread of Python from running."""
    byte = ctypes.create_string_buffer(1)
    print(json.dumps({"event": "hanging"}), flush=True)
    if sys.platform == "win32":
        library("ucrtbase")._read(0, byte, 1)
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        library(None).read(0, byte, 1)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _fork_a_worker() -> None:
    if sys.platform != "win32":
        if (worker := os.fork()) == 0:
            os.close(1)
            time.sleep(100)
            os._exit(0)
        print(json.dumps({"event": "forked", "process": worker}), flush=True)


_TRICKS: dict[str, Callable[[], object]] = {
    "freeze": lambda: _hang(ctypes.PyDLL),
    "stick": _sticking.set,
    "fork": _fork_a_worker,
    "stop": _stop.request,
    "ctrl_c": lambda: signal.raise_signal(signal.SIGINT),
}


def _follow(event: imsdaq.Event) -> None:
    sys.stdout.write(json.dumps(event.document()) + "\n")
    sys.stdout.flush()
    if _sticking.is_set():
        _sticking.clear()
        _hang(ctypes.CDLL)


def _obey(folder: Path) -> None:
    while True:
        for name in [name for name in _TRICKS if (folder / name).exists()]:
            _TRICKS.pop(name)()
        time.sleep(0.01)


def main(folder: Path) -> None:
    print(json.dumps({"event": "host", "process": os.getpid()}), flush=True)
    threading.Thread(target=_obey, args=(folder,), daemon=True).start()
    try:
        imsdaq.run(
            folder / "served.toml", folder / "two_gate.toml", folder / "run.h5", subscribers=[_follow], stop=_stop
        )
    except imsdaq.ImsdaqError as error:
        print(json.dumps({"event": "error", "kind": type(error).__name__, "message": str(error)}), flush=True)
        sys.exit(error.exit_code)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""A small process that outlives the runner, and makes the bench safe if the runner dies.

It waits on a pipe. The operating system closes that pipe however the runner ends; only a runner that has
made the bench safe itself says so first.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.rescue import outputs_only, rescue
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.errors import ImsdaqError
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.wire_log import WireLogFile
from imsdaq_drivers.context import NobodyThere

_READY, _STAND_DOWN = b"ready", b"stand down"
_LOCK_WAIT_S = 5.0


@contextmanager
def guarded(bench_file: SettingsFile, log_path: Path, simulated: bool) -> Iterator[Callable[[], None]]:
    """Yields once the guardian is watching. Call what it yields when the bench is confirmed safe."""
    process = _start()
    assert process.stdin is not None and process.stdout is not None
    pipe = process.stdin

    def stand_down() -> None:
        with suppress(OSError):
            pipe.write(_STAND_DOWN + b"\n")

    try:
        orders = {**vars(bench_file), "log": str(log_path.resolve()), "simulated": simulated}
        with suppress(OSError):
            pipe.write(json.dumps(orders).encode() + b"\n")
            pipe.flush()
        if not any(line.strip() == _READY for line in process.stdout):
            raise ImsdaqError("The guardian process did not start, so the high voltage stays off. Reinstall imsdaq.")
        yield stand_down
    finally:
        process.stdout.close()
        with suppress(OSError):
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(1.0)


def _start() -> "subprocess.Popen[bytes]":
    # -P keeps a lab's own numpy.py or serial.py in the working folder from being imported.
    command = [sys.executable, "-P", "-m", "imsdaq.acquisition.guardian"]
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    if sys.platform != "win32":
        return subprocess.Popen(command, start_new_session=True, **pipes)
    own_console = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    try:
        return subprocess.Popen(command, creationflags=own_console | subprocess.CREATE_BREAKAWAY_FROM_JOB, **pipes)
    except OSError:  # the job that we are in forbids leaving it
        return subprocess.Popen(command, creationflags=own_console, **pipes)


def _watch() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    setup = outputs_only(SettingsFile(orders["name"], orders["text"]))  # loads the drivers while there is time
    with suppress(OSError):
        sys.stdout.buffer.write(b"\n" + _READY + b"\n")
        sys.stdout.flush()
    if sys.stdin.buffer.readline().strip() == _STAND_DOWN:
        return
    with surroundings_of(setup, NobodyThere(), Simulate() if orders["simulated"] else None) as surroundings:
        shared = {name: each for name, each in surroundings.settings.items() if name in surroundings.shared}
        # If a new run has the lock by now, it has made the bench safe itself and must not be disturbed.
        with reserved(setup.bench, shared, _LOCK_WAIT_S, rescuing=True):
            state = rescue(setup, surroundings)
            verdict = " ".join(state.warnings) or "The supply is off and the gates are closed."
            log = WireLogFile(Path(orders["log"]), surroundings.clock.now_s)
            log("guardian", "!", f"The runner ended without making the bench safe. {verdict}".encode())
            log.close()


if __name__ == "__main__":
    _watch()

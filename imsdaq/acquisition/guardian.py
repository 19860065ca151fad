"""A small process that outlives the runner, and makes the bench safe if the runner dies.

It waits on a pipe. The operating system closes that pipe however the runner ends; only a runner that has
made the bench safe itself says so first.
"""

import json
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from imsdaq import plugins
from imsdaq.acquisition.instruments import reserved
from imsdaq.acquisition.rescue import SafeState, outputs_only, rescue
from imsdaq.acquisition.setup import BenchSetup
from imsdaq.acquisition.simulation import Simulate, surroundings_of
from imsdaq.errors import ImsdaqError
from imsdaq.locks import InUse
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.wire_log import WireLogFile
from imsdaq_drivers.context import Clock, NobodyThere

_READY, _STAND_DOWN = b"ready", b"stand down"
_LOCK_WAIT_S = 5.0
_PATIENCE_S, _BETWEEN_ROUNDS_S = 120.0, 2.0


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
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a shutdown sends it to all, and kills the runner soon after
    orders = json.loads(sys.stdin.buffer.readline())
    setup = outputs_only(SettingsFile(orders["name"], orders["text"]))  # loads the drivers while there is time
    with suppress(OSError):
        sys.stdout.buffer.write(b"\n" + _READY + b"\n")
        sys.stdout.flush()
    if sys.stdin.buffer.readline().strip() == _STAND_DOWN:
        return
    keep_trying(setup, Simulate() if orders["simulated"] else None, Path(orders["log"]))


def keep_trying(setup: BenchSetup, simulate: Simulate | None, log_path: Path) -> None:
    """A dead program's port or connection can linger, and a cable can be put back."""
    supply = setup.bench.instruments[setup.bench.instrument_for("supply") or ""]
    by_hand = plugins.load("driver", supply.driver).pace == "operator"
    give_up_s, told = None, None
    while True:
        with surroundings_of(setup, NobodyThere(), simulate) as surroundings:
            clock = surroundings.clock
            give_up_s = give_up_s or clock.now_s() + _PATIENCE_S
            shared = {name: each for name, each in surroundings.settings.items() if name in surroundings.shared}
            # A new run that has the lock by now makes the bench safe itself, and must not be disturbed.
            with suppress(InUse), reserved(setup.bench, shared, _LOCK_WAIT_S, rescuing=True):
                state = rescue(setup, surroundings, locked=True)
                if state.supply_off != told:
                    _tell(log_path, clock, state)
                told = state.supply_off
                if state.supply_off or by_hand:
                    return
            if clock.now_s() > give_up_s:
                return
            clock.sleep(_BETWEEN_ROUNDS_S)


def _tell(log_path: Path, clock: Clock, state: SafeState) -> None:
    verdict = " ".join(["The supply is off."] * state.supply_off + list(state.warnings))
    with suppress(OSError), closing(WireLogFile(log_path, clock.now_s)) as log:
        log("guardian", "!", f"The runner ended without making the bench safe. {verdict}".encode())


if __name__ == "__main__":
    _watch()

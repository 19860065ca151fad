"""K0 from the latest visits of a run, worked out in another process, where fits cannot hold up the runner.

Run as a program, this is that process. It answers the Analyst's questions until its input closes.
"""

import json
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stdout, suppress
from typing import Any

from imsdaq.core.errors import ImsdaqError
from imsdaq.core.rounding import with_uncertainty
from imsdaq.live.visits import LatestVisits

# -P keeps a lab's own numpy.py in the working folder from being imported.
COMMAND = (sys.executable, "-P", "-m", "imsdaq.live.analyst")


class Analyst:
    """It works only when asked, on one question at a time. Questions that come meanwhile are not queued."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._busy = self._closed = False
        self._answered: LatestVisits | None = None
        self._answer: dict[str, Any] = {}

    def latest_answer(self, question: LatestVisits) -> dict[str, Any]:
        """Returns at once. While `pending`, it is the answer for fewer visits of the same run, if there is one."""
        with self._lock:
            pending = question is not self._answered
            if pending and not self._busy:
                self._busy = True
                threading.Thread(target=self._ask, args=(question,), name="live K0", daemon=True).start()
            same_run = self._answered is not None and self._answered.header is question.header
            return (self._answer if same_run else {"note": "Working it out."}) | {"pending": pending}

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._end_process()

    def _ask(self, question: LatestVisits) -> None:
        try:
            process = self._started()
            assert process.stdin is not None and process.stdout is not None
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            answer = json.loads(process.stdout.readline())
        except Exception:
            self._end_process()
            answer = {"note": "The analysis ended without an answer. The run is not affected."}
        with self._lock:
            self._answered, self._answer, self._busy = question, answer, False

    def _started(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise ChildProcessError
            self._process = self._process or subprocess.Popen(
                COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
            return self._process

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            with suppress(OSError, ValueError), process:
                process.kill()


def k0_so_far(latest: LatestVisits) -> dict[str, Any]:
    from imsdaq.analysis.from_run import measure_run  # slow to load, and only the other process needs it
    from imsdaq.analysis.result import derive

    run = latest.as_run()
    if not run.bench.has_live_traces:
        return {"note": "K0 follows once the mass spectrometer's data is attached."}
    if not {"pressure", "temperature"} <= run.logged.keys():
        return {"note": "K0 follows once the logger's export is attached."}
    try:
        measurement = measure_run(run)
        if not measurement.subtracted and len({step.set_V for step in run.steps}) < 2:
            return {"note": "With one gate, K0 needs a second field."}
        analysis = derive(measurement)
    except ImsdaqError as error:
        return {"note": f"No K0 yet. {error}"}
    count, unfinished = len(latest.visits), {each.code for each in run.summary().warnings}
    basis = f"the last {count} of {count + latest.dropped}" if latest.dropped else count
    return {
        "ions": [
            {"ion": ion.times.label, "k0": ion.k0, "u_k0": ion.u_k0, "text": with_uncertainty(ion.k0, ion.u_k0)}
            for ion in analysis.ions
        ],
        "note": f"Provisional, from {basis} {'visit' if basis == 1 else 'visits'} to a field. ± is one standard "
        "uncertainty.",
        "warnings": [each for each in analysis.warnings if each.code not in unfinished],
    }


def _answer() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is meant for the run
    while True:
        try:
            latest = pickle.load(sys.stdin.buffer)  # from our own parent, never from a file
        except EOFError:
            return
        try:
            with redirect_stdout(sys.stderr):  # a plugin may print
                answer = json.dumps(k0_so_far(latest), allow_nan=False)
        except Exception as error:
            answer = json.dumps({"note": f"No K0 here ({type(error).__name__}: {error}). The run is not affected."})
        print(answer, flush=True)


if __name__ == "__main__":
    _answer()

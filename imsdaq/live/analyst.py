"""Asks another process for the provisional K0, so that its fits cannot hold up the runner."""

import json
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from imsdaq.live.visits import LatestVisits

# -P keeps a lab's own numpy.py in the working folder from being imported.
COMMAND = (sys.executable, "-P", "-m", "imsdaq.live.provisional")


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

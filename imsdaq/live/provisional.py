"""K0 from the latest visits of a run. Run as a program, it answers the Analyst's questions until its input closes."""

import json
import pickle
import signal
import sys
from contextlib import redirect_stdout
from typing import Any

from imsdaq.analysis.from_run import measure_run
from imsdaq.analysis.result import derive
from imsdaq.core.errors import ImsdaqError
from imsdaq.core.rounding import with_uncertainty
from imsdaq.live.visits import LatestVisits


def k0_so_far(latest: LatestVisits) -> dict[str, Any]:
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

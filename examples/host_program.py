"""A host program: it starts a simulated run in the background, follows its events, and aborts it.

Usage: python host_program.py BENCH METHOD OUT.h5
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import imsdaq

ENOUGH_STEPS = 4


def main(bench: str, method: str, out: str) -> None:
    # A subscriber is called on the run's own thread and holds it up, so this one only hands events over.
    events: SimpleQueue[imsdaq.Event | None] = SimpleQueue()
    stop = imsdaq.Stop()
    with ThreadPoolExecutor(max_workers=1) as worker:
        running = worker.submit(
            imsdaq.run, bench, method, out, simulate=True, speed=100, subscribers=[events.put], stop=stop
        )
        running.add_done_callback(lambda _: events.put(None))
        try:
            while event := events.get():
                if event.name == "step_done":
                    print(f"step {event.data['step']} is on the disk")
                    if event.data["step"] == ENOUGH_STEPS:
                        stop.request("the example")
        except BaseException:  # such as Ctrl-C, which a run on another thread does not see
            stop.request()
            raise
    try:
        print(f"{running.result().path} is complete")
    except imsdaq.Interrupted as stopped:
        print(stopped)


if __name__ == "__main__":
    main(*sys.argv[1:])

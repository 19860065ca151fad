from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

import imsdaq
from benchmarks.benches import quick_pair
from benchmarks.fault_trials import SHORT


class Killed(BaseException):
    pass


@dataclass
class Lab:
    """Runs of eight steps, in two visits, on a simulated bench."""

    settings: tuple[Path, Path]
    out: Path

    def run(self, *subscribers, **options):
        # With one seed, two runs that begin in the same second are one and the same.
        options = {"seed": 1} | options if options.get("force") else options
        return imsdaq.run(*self.settings, self.out, simulate=True, subscribers=subscribers, **options)

    def after(self, steps, action):
        """A subscriber that acts once that many steps have been reported."""
        seen = []

        def subscriber(event):
            if event.name == "step_done":
                seen.append(event)
                if len(seen) == steps:
                    action()

        return subscriber

    def stop_after(self, steps, **options):
        stop = imsdaq.Stop()
        with pytest.raises(imsdaq.Interrupted) as failure:
            self.run(self.after(steps, stop.request), stop=stop, **options)
        return failure.value

    @contextmanager
    def killed_after(self, steps):
        """Yields a subscriber. The run that has it leaves what a kill would: a journal without an ending."""
        die = mock.Mock(side_effect=Killed)
        with mock.patch("imsdaq.acquisition.recording._close_run", die), pytest.raises(Killed):
            yield self.after(steps, die)

    def kill_after(self, steps, **options):
        with self.killed_after(steps) as subscriber:
            self.run(subscriber, **options)

    def files(self):
        return sorted(each.name for each in self.out.parent.iterdir())


@pytest.fixture
def lab(tmp_path):
    return Lab(quick_pair(tmp_path, method=SHORT), tmp_path / "data" / "run.h5")

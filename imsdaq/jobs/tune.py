"""`tune`."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from imsdaq.acquisition.events import Publisher, Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.stopping import Stop, watched
from imsdaq.acquisition.tuning import Tuning, one_field, tuned
from imsdaq.core.errors import ImsdaqError, InputError
from imsdaq.core.options import positive_option
from imsdaq.live.view import live_view
from imsdaq.settings.files import SettingsFile
from imsdaq_drivers.context import Operator

_LONGEST_LIMIT_S = 7200.0


def tune(
    bench: str | Path,
    method: str | Path,
    *,
    voltage: str | None = None,
    rounds: int | None = None,
    time_limit: str = "15 min",
    simulate: bool = False,
    seed: int | None = None,
    speed: float | None = None,
    live: bool = False,
    subscribers: Iterable[Subscriber] = (),
    operator: Operator | None = None,
    stop: Stop | None = None,
) -> Tuning:
    """Repeat one step while you adjust the spray.

    The step is the method's first, and nothing is stored.

    Args:
        voltage (QUANTITY): The voltage, such as "8 kV", by default the method's first.
        rounds (N): Stop after so many rounds, rather than at Ctrl-C.
        time_limit (QUANTITY): For safety, ramp down after this long.

    `subscribers`, `operator` and `stop` are as for `run`. A stop raises Interrupted, with the Tuning as its `summary`.
    """
    hosting = Hosting.of(simulate, seed, speed, live, subscribers, operator, stop, watchable_speed=1.0)
    if rounds is not None and rounds < 1:
        raise InputError("--rounds must be 1 or more.")
    if (limit_s := positive_option("--time-limit", time_limit, "s").value) > _LONGEST_LIMIT_S:
        raise InputError(f"--time-limit is there for safety, and cannot exceed {_LONGEST_LIMIT_S / 3600:g} h.")
    experiment = one_field(SettingsFile.read(Path(bench)), SettingsFile.read(Path(method)), voltage)
    if experiment.problems:
        raise ImsdaqError("\n".join(experiment.problems))
    with (
        tempfile.TemporaryDirectory(prefix="imsdaq-", ignore_cleanup_errors=True) as scratch,
        live_view(hosting, Path(scratch), "Tuning") as listeners,
        hosting.surroundings(experiment.setup, experiment.method) as around,
        watched(hosting.stop),
    ):
        publish = Publisher(lambda event: None, listeners)
        return tuned(experiment, around, Path(scratch) / "tuning", publish, hosting.stop, rounds, limit_s)

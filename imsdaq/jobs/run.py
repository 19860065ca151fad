"""`run`, `recover` and `resume`."""

from collections.abc import Iterable
from pathlib import Path

from imsdaq.acquisition.events import Subscriber
from imsdaq.acquisition.hosting import Hosting
from imsdaq.acquisition.recording import acquire, require_no_open_trip
from imsdaq.acquisition.rescue import with_doubt_about_the_supply
from imsdaq.acquisition.setup import Experiment, without_addresses
from imsdaq.acquisition.stopping import Stop
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import Notice
from imsdaq.live.view import live_view
from imsdaq.settings.files import SettingsFile
from imsdaq.storage.atomic import require_free
from imsdaq.storage.building import build_from_journal, sole_writer
from imsdaq.storage.journal import journal_path
from imsdaq.storage.run import Run, RunSummary, read_run
from imsdaq_drivers.context import Operator

_SIMULATED_GAP_S = 60.0


def run(
    bench: str | Path,
    method: str | Path,
    out: str | Path,
    *,
    simulate: bool = False,
    seed: int | None = None,
    speed: float | None = None,
    force: bool = False,
    live: bool = False,
    subscribers: Iterable[Subscriber] = (),
    operator: Operator | None = None,
    stop: Stop | None = None,
) -> RunSummary:
    """Acquire a method on a bench.

    Args:
        out (RUN.h5): Write the run here.

    Each of `subscribers` is called with every Event. `operator.ask` answers prompts in place of the console, and
    `stop.request()` aborts from any thread. A run that does not complete is stored, and then raises. The address of the
    page that `live` serves is printed on stderr, and is the `url` of the first event.
    """
    out = Path(out)
    hosting = Hosting.of(simulate, seed, speed, live, subscribers, operator, stop)
    experiment = Experiment.parse(SettingsFile.read(Path(bench)), SettingsFile.read(Path(method)))
    with sole_writer(out):
        require_free(out, force=force, inputs=(Path(bench), Path(method)))
        if journal_path(out).exists() and not force:
            remedy = f"Run `imsdaq resume {typed_path(out)}`, or choose another name."
            raise InputError(f"An unfinished run is in {journal_path(out)}. {remedy}")
        with live_view(hosting, out) as listeners, hosting.surroundings(experiment.setup, experiment.method) as around:
            return acquire(experiment, around, out, listeners, hosting.stop)


def recover(run_file: str | Path) -> RunSummary:
    """Rebuild a run from the journal that a crash left.

    A finished run is left as it is.
    """
    path = _run_path(run_file)
    with sole_writer(path):
        return with_doubt_about_the_supply(_recovered(path))


def resume(
    run_file: str | Path,
    *,
    after_trip: bool = False,
    speed: float | None = None,
    live: bool = False,
    subscribers: Iterable[Subscriber] = (),
    operator: Operator | None = None,
    stop: Stop | None = None,
) -> RunSummary:
    """Measure what an unfinished run still lacks.

    It uses the settings that the run stored, so a simulated run stays simulated. After a trip of the supply it needs
    `after_trip`.

    `subscribers`, `operator` and `stop` are as for `run`.
    """
    path = _run_path(run_file)
    with sole_writer(path):
        earlier = _recovered(path)
        header = earlier.header
        if len(earlier.good_visits()) == header.planned_visits and earlier.summary().status == "complete":
            return earlier.summary().noting(
                Notice("already-complete", "The run was already complete.", gravity="remark")
            )
        if not after_trip:
            require_no_open_trip(earlier)
        experiment = Experiment.parse(
            *(_as_it_is_now(each, path) for each in (earlier.bench_file, earlier.method_file))
        )
        simulate = header.seed is not None
        hosting = Hosting.of(simulate, header.seed, speed if simulate else None, live, subscribers, operator, stop)
        times = {"started_s": header.started_s, "now_s": earlier.last_time_s + _SIMULATED_GAP_S}
        with (
            live_view(hosting, path) as listeners,
            hosting.surroundings(experiment.setup, experiment.method, **times) as around,
        ):
            return acquire(experiment, around, path, listeners, hosting.stop, earlier, after_trip=after_trip)


def _run_path(run_file: str | Path) -> Path:
    path = Path(run_file)
    return path.with_suffix("") if path.suffix == ".journal" else path


def _recovered(path: Path) -> Run:
    return build_from_journal(path) if journal_path(path).is_file() else read_run(path, with_data=False)


def _as_it_is_now(stored: SettingsFile, run_path: Path) -> SettingsFile:
    """Whoever edited the file expects the edit to count, and one run cannot have two settings.

    Only addresses may change: an instrument can come back on another port, and its identity is checked.
    """
    try:
        current = SettingsFile.read(Path(stored.name))
    except InputError:
        return stored
    if without_addresses(current.values()) != without_addresses(stored.values()):
        raise InputError(
            f"{stored.name} has changed since {run_path} was begun. Undo the change (`imsdaq inspect --json` "
            "shows the stored text), or start a new run."
        )
    return current

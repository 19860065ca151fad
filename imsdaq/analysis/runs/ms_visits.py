"""Which visits of a run have their ions' traces, where those come from a mass spectrometer."""

from imsdaq.analysis.runs.ms_order import Arrivals, misplaced_message, misplaced_steps, rough_times_s
from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.storage.records import StepRecord
from imsdaq.storage.run import Run


def visits_with_traces(run: Run, warnings: list[str]) -> list[list[StepRecord]]:
    """The good visits, less those whose data has not been attached or belongs to another step."""
    good = list(run.good_visits().values())
    whole = [visit for visit in good if all(run.traces_of(step) for step in visit)]
    remedy = f"`imsdaq attach {typed_path(run.path)} FILE...` adds it."
    if good and not whole:
        raise InputError(f"The mass spectrometer's data of {run.path} is still to be attached. {remedy}")
    if lacking := [str(step.step) for visit in good for step in visit if not run.traces_of(step)]:
        warnings.append(
            f"The mass spectrometer's data is still to be attached for step {', '.join(lacking)}, so "
            f"{len(good) - len(whole)} of {len(good)} visits to a field are left out. {remedy}"
        )
    if not run.bench.mass_spectrometer:
        return whole
    wrong = misplaced_steps([Arrivals.of(step, rough_times_s(run.traces_of(step))) for each in whole for step in each])
    sound = [visit for visit in whole if not any(step.step in wrong for step in visit)]
    if wrong:
        problem = f"{misplaced_message(wrong)} The mass spectrometer's files may have been mixed up"
        if 2 * len(sound) <= len(whole):
            raise InputError(f"{run.path}: {problem}; attach them again, or repeat the run.")
        warnings.append(f"{problem}, so {len(whole) - len(sound)} of {len(whole)} visits to a field are left out.")
    return sound

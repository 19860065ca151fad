"""`analyze` on a single-field AutoCCS project."""

from pathlib import Path

from imsdaq.analysis.reference_table import reference_table
from imsdaq.core.errors import InputError
from imsdaq.readers.autoccs.project import read_project
from imsdaq.storage.atomic import require_free
from imsdaq.storage.table_files import write_table
from imsdaq.techniques.results import SingleFieldAnalysis
from imsdaq.techniques.single_field.projects import analyze_project, reported_rows


def analyze_single_field(
    source: str | Path, *, reference: str | Path | None = None, out: str | Path | None = None, force: bool = False
) -> SingleFieldAnalysis:
    """K0 and CCS of every feature in a single-field AutoCCS project, given as its folder or its configuration.

    The calibrants' CCS come from `reference`, else from the project's own list, else from the literature.
    """
    project = read_project(Path(source))
    if project.settings.is_stepped_field:
        raise InputError(f"{source} is a stepped-field project, which analyze takes.")
    known = reference or project.only("calibrants")
    require_free(out, force=force, inputs=(known, *project.inputs))
    analysis = analyze_project(project, reference_table(known) if known else None)
    if out:
        write_table(Path(out), reported_rows(analysis))
    return analysis

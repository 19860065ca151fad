"""Every kind of file that imsdaq reads. The first that recognises a file describes it."""

from collections.abc import Callable

from imsdaq.inspection import other_files, own_files
from imsdaq.inspection.summary import FileSummary, Subject

KINDS: tuple[Callable[[Subject], FileSummary | None], ...] = (
    own_files.run,
    own_files.journal,
    own_files.settings,
    other_files.mass_spectra,
    own_files.saved_result,
    own_files.wire_log,
    other_files.twim_file,
    other_files.autoccs_settings,
    other_files.madgetech_2,
    other_files.rows_and_columns,
)

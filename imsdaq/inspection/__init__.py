"""What `inspect` says of each kind of file. The function for each kind gives None for a file of another."""

from imsdaq.inspection import ours, theirs

KINDS = (
    ours.run,
    ours.journal,
    ours.settings,
    theirs.mass_spectra,
    ours.saved_result,
    ours.wire_log,
    theirs.waters_file,
    theirs.twimextract,
    theirs.headless_ions,
    theirs.autoccs_settings,
    theirs.madgetech_2,
    theirs.rows_and_columns,
)
"""Every kind of file that imsdaq reads. The first that recognises a file describes it."""

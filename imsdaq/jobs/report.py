"""`report`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from imsdaq.core.errors import InputError
from imsdaq.core.naming import typed_path
from imsdaq.core.notices import SIMULATED_NOTICE, Notice, in_order, told
from imsdaq.core.options import one_of, paths_of
from imsdaq.reporting.content import Chapter
from imsdaq.reporting.drawing import FigureFormat, render
from imsdaq.reporting.page import page_of
from imsdaq.storage.atomic import require_free, require_storable, write_text, written_whole
from imsdaq.storage.hdf5 import is_hdf5
from imsdaq.storage.journal import journal_path
from imsdaq.storage.saved_json import IN_A_FOLDER, saved_in, saved_kind

_MOST_FILES = 50


@dataclass(frozen=True)
class Verdict:
    """What a report says first about one file."""

    file: str
    kind: str
    state: str
    """One of good, caution and failed."""
    verdict: str
    simulated: bool


@dataclass(frozen=True)
class Report:
    path: Path
    figures: tuple[Path, ...]
    verdicts: tuple[Verdict, ...]
    warnings: tuple[Notice, ...]

    def document(self) -> dict[str, Any]:
        return {
            "path": str(self.path),
            "figures": [str(path) for path in self.figures],
            "verdicts": [vars(each) for each in self.verdicts],
            "simulated": any(each.simulated for each in self.verdicts),
            **told(self.warnings),
        }


def report(
    files: str | Path | Sequence[str | Path],
    *,
    out: str | Path | None = None,
    figures: str | Path | None = None,
    figure_format: str | None = None,
    force: bool = False,
) -> Report:
    """Write one HTML page that opens offline and prints well.

    A run that failed is no error: its report says so.

    Args:
        files (FILE): Runs, calibrations, campaigns or validations, in the order of their chapters.
        out (PAGE.html): Write the page here, by default under the first file's name with .html.
        figures (DIR): A folder that gets every figure as well.
        figure_format (NAME): The format of those figures: svg, the default, or png.
    """
    paths = list(dict.fromkeys(map(_file_of, paths_of(files))))
    if not 0 < len(paths) <= _MOST_FILES:
        raise InputError(f"A report takes 1 to {_MOST_FILES} files, not {len(paths)}.")
    page_path = Path(out) if out else paths[0].with_suffix(".html")
    require_free(page_path, force=force, inputs=tuple(paths))
    if page_path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {page_path} must end in .html. For a PDF, print the page from a browser.")
    if figure_format and not figures:
        raise InputError("--figure-format goes with --figures, which names the folder for them.")
    if figures:
        require_storable(Path(figures))
        if Path(figures).is_file():
            raise InputError(f"--figures: {figures} is a file; give a folder.")
    exported: FigureFormat = one_of("--figure-format", figure_format or "svg", get_args(FigureFormat))

    chapters = list({each.source: each for path in paths for each in _chapters_of(path)}.values())
    targets = _figure_paths(chapters, Path(figures), exported) if figures else {}
    for target in targets.values():
        require_free(target, force=force, inputs=tuple(paths))
    formats: list[FigureFormat] = ["svg", "png"] if exported == "png" else ["svg"]
    drawn = [{plot.name: render(plot, each.simulated, formats) for plot in each.plots} for each in chapters]
    write_text(page_path, page_of(chapters, [{name: both["svg"] for name, both in each.items()} for each in drawn]))
    for (index, name), target in targets.items():
        with written_whole(target) as temporary:
            temporary.write_bytes(drawn[index][name][exported])

    verdicts = tuple(
        Verdict(each.source.name, each.kind, each.state, each.verdict, each.simulated) for each in chapters
    )
    warnings = [SIMULATED_NOTICE for each in chapters if each.simulated]
    warnings += [warning.prefixed(f"{each.source.name}: ") for each in chapters for warning in each.warnings]
    return Report(page_path, tuple(targets.values()), verdicts, in_order(warnings))


def _file_of(path: Path) -> Path:
    if path.is_dir():
        if found := saved_in(path):
            return found
        raise InputError(f"{path} is a folder with no {' or '.join(IN_A_FOLDER)}. Name a run or calibration in it.")
    if not path.exists() and not journal_path(path).exists():
        raise InputError(f"{path} is not a file. Check the name and the folder.")
    return path


def _chapters_of(path: Path) -> list[Chapter]:
    """Goes by content, not by name. Each kind loads only its own code."""
    if is_hdf5(path) or not path.exists():
        from imsdaq.reporting.run_chapter import run_chapter

        return [run_chapter(path)]
    match saved_kind(path):
        case "calibration":
            from imsdaq.reporting.calibration_chapter import calibration_chapter

            return [calibration_chapter(path)]
        case "campaign":
            from imsdaq.reporting.campaign_chapter import campaign_chapters

            return campaign_chapters(path)
        case "validation":
            from imsdaq.reporting.validation_chapter import validation_chapter

            return [validation_chapter(path)]
    if ".journal" in path.suffixes:
        run_file = typed_path(path.with_suffix(""))
        raise InputError(f"{path} is a run's journal. `imsdaq recover {run_file}` builds the run from it.")
    raise InputError(f"{path} is no run, calibration, campaign or validation. `imsdaq inspect` tells what it is.")


def _figure_paths(chapters: Sequence[Chapter], folder: Path, suffix: str) -> dict[tuple[int, str], Path]:
    """By the chapter's index and the plot's name. Files of the same name are told apart by their place."""
    stems = [Path(each.source.name).stem for each in chapters]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{place}_{stem}" for place, stem in enumerate(stems, start=1)]
    return {
        (index, plot.name): folder / f"{stems[index]}_{plot.name}.{suffix}"
        for index, chapter in enumerate(chapters)
        for plot in chapter.plots
    }

"""Tells a mass spectrometer's file by its content, and opens it with the right reader."""

import zlib
from pathlib import Path
from typing import Literal

from imsdaq.errors import InputError
from imsdaq.readers.ms.frames import MobilityFile
from imsdaq.readers.ms.mzml import MzmlFile
from imsdaq.readers.ms.mzml_spectra import GZIP_MARK
from imsdaq.readers.ms.uimf import UimfFile

Format = Literal["uimf", "mzml", "bruker"]
_HEAD_BYTES = 8192


def format_of(path: Path) -> Format | None:
    """None for any other file. The name counts too, so that a damaged file is reported as what it should be."""
    name = path.name.casefold()
    if path.is_dir():
        return "bruker" if (path / "analysis.tdf").is_file() else None
    if name.endswith((".tdf", ".tdf_bin")):
        return "bruker"
    head = _head(path)
    if b"<mzML" in head or b"<indexedmzML" in head or name.endswith((".mzml", ".mzml.gz")):
        return "mzml"
    return "uimf" if name.endswith(".uimf") or head.startswith(b"SQLite format 3") else None


def open_mobility_file(path: Path) -> MobilityFile:
    """UIMF or mzML (gzipped too). Nothing is ever written to it."""
    match format_of(path):
        case "uimf":
            return UimfFile(path)
        case "mzml":
            return MzmlFile(path)
    raise InputError(f"{path} is neither UIMF nor mzML. Convert it to mzML with ProteoWizard's msconvert.")


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name and the folder.") from error
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES) if head.startswith(GZIP_MARK) else head
    except zlib.error:
        return head

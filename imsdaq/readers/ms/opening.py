"""Tells a mass spectrometer's file by its content, and opens it with the right reader."""

import hashlib
import zlib
from pathlib import Path
from typing import Literal

from imsdaq.core.errors import InputError
from imsdaq.core.notices import Source, source_of
from imsdaq.readers.bruker import is_bruker, open_bruker
from imsdaq.readers.ms.frames import MobilityFile
from imsdaq.readers.ms.mzml import MzmlFile
from imsdaq.readers.ms.text_traces import TextTraces
from imsdaq.readers.ms.uimf import UimfFile

Format = Literal["uimf", "mzml", "bruker"]
_HEAD_BYTES = 8192


def format_of(path: Path) -> Format | None:
    """None for any other file. The name counts too, so that a damaged file is reported as what it should be."""
    if is_bruker(path):
        return "bruker"
    if path.is_dir():
        return None
    name, head = path.name.casefold(), head_of(path)
    if b"<mzML" in head or b"<indexedmzML" in head or name.endswith((".mzml", ".mzml.gz")):
        return "mzml"
    return "uimf" if name.endswith(".uimf") or head.startswith(b"SQLite format 3") else None


def open_mobility_file(path: Path, *, transmission: bool = False, axis: str | None = None) -> MobilityFile:
    """UIMF, mzML (gzipped too), a Bruker .d folder or an exported text trace. Nothing is ever written to it.

    `transmission` is for a .d folder and `axis` for a text trace, where the file itself cannot tell.
    """
    found = format_of(path)
    if found and axis:
        raise InputError(f"{path} states its own axis; --axis is for text traces. Leave it out.")
    match found:
        case "uimf":
            return UimfFile(path)
        case "mzml":
            return MzmlFile(path)
        case "bruker":
            return open_bruker(path, transmission=transmission or None)
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, and not one of Bruker's. Name the files in it, or convert Agilent's and Waters' "
            "folders to mzML with ProteoWizard's msconvert."
        )
    return TextTraces(path, axis)


def is_simulated_recording(file: MobilityFile) -> bool:
    """Whether our simulated mass spectrometer wrote it."""
    return isinstance(file, UimfFile | TextTraces) and file.simulated


def mobility_source(path: Path) -> Source:
    """The hash of a .d folder is that of its two analysis files' hashes, in hexadecimal, analysis.tdf first."""
    if not is_bruker(path):
        return source_of(path)
    folder = path if path.is_dir() else path.parent
    parts = [folder / name for name in ("analysis.tdf", "analysis.tdf_bin")]
    hashes = "".join(source_of(part).sha256 for part in parts if part.is_file())
    return Source(folder.resolve().name, hashlib.sha256(hashes.encode()).hexdigest())


def head_of(path: Path) -> bytes:
    """The first bytes, unpacked if the file is gzipped."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name and the folder.") from error
    try:
        return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    except zlib.error:
        return head

"""The spectra of an mzML document, one at a time. Terms are matched by accession, because their names change."""

import binascii
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from imsdaq.core.errors import InputError
from imsdaq.readers.text import opened_unpacked
from imsdaq_calibration.mobility import Array

MOST_POINTS = 100_000_000
_CHUNK_BYTES = 2**20
_NUMBER_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ZLIB, _UNCOMPRESSED = "MS:1000574", "MS:1000576"
_NUMPRESS = {"MS:1002312", "MS:1002313", "MS:1002314", "MS:1002746", "MS:1002747", "MS:1002748"}

Terms = dict[str, dict[str, str]]
"""The attributes of each cvParam, by accession."""


@dataclass
class BinaryArray:
    length: int
    terms: Terms = field(default_factory=dict)
    text: list[str] = field(default_factory=list)

    def values(self) -> Array:
        data = binascii.a2b_base64("".join(self.text))
        if not data and not self.length:
            return np.empty(0)
        number_type = next((name for term, name in _NUMBER_TYPES.items() if term in self.terms), None)
        if _NUMPRESS & self.terms.keys() or not number_type or not {_ZLIB, _UNCOMPRESSED} & self.terms.keys():
            raise ValueError("its arrays are in Numpress or another packing than zlib")
        if not 0 <= self.length <= MOST_POINTS:
            raise ValueError(f"a spectrum has more than the limit of {MOST_POINTS:,} points")
        size = self.length * int(number_type[-1])
        if _ZLIB in self.terms:
            unpacker = zlib.decompressobj()
            data = unpacker.decompress(data, size + 1)
            size = size if unpacker.eof else -1  # only the end of the stream has the checksum
        if len(data) != size:
            raise ValueError("an array is not as long as it says")
        return np.frombuffer(data, number_type).astype(float, copy=False)


@dataclass
class Spectrum:
    id: str
    length: int
    terms: Terms = field(default_factory=dict)
    arrays: list[BinaryArray] = field(default_factory=list)


class SpectrumStream:
    """No tree is built, so memory is that of the largest spectrum."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.started: str | None = None
        self._groups: dict[str, Terms] = {}
        self._terms: Terms = {}
        self._spectrum: Spectrum | None = None
        self._finished: list[Spectrum] = []
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype

    def __iter__(self) -> Iterator[Spectrum]:
        with opened_unpacked(self.path) as file:
            while True:
                chunk = file.read(_CHUNK_BYTES)
                self._parser.Parse(chunk, not chunk)
                finished, self._finished = self._finished, []
                yield from finished
                if not chunk:
                    return

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "cvParam":
            self._terms.setdefault(attributes["accession"], attributes)
        elif name == "binaryDataArray" and self._spectrum:
            array = BinaryArray(int(attributes.get("arrayLength", self._spectrum.length)))
            self._spectrum.arrays.append(array)
            self._terms = array.terms
        elif name == "binary" and self._spectrum:
            self._parser.CharacterDataHandler = self._spectrum.arrays[-1].text.append
        elif name == "spectrum":
            self._spectrum = Spectrum(attributes.get("id", ""), int(attributes["defaultArrayLength"]))
            self._terms = self._spectrum.terms
        elif name == "referenceableParamGroupRef":
            self._terms.update(self._groups[attributes["ref"]])
        elif name == "referenceableParamGroup":
            self._terms = self._groups[attributes["id"]] = {}
        elif name == "precursorList":
            self._terms = {}  # a precursor's mobility is not the spectrum's
        elif name == "run":
            self.started = attributes.get("startTimeStamp")

    def _end(self, name: str) -> None:
        if name == "cvParam":
            return
        if name == "binary":
            self._parser.CharacterDataHandler = None
        elif name == "referenceableParamGroup":
            self._terms = {}
        elif name == "spectrum" and self._spectrum:
            self._finished.append(self._spectrum)
            self._spectrum, self._terms = None, {}

    def _refuse_doctype(self, *_: Any) -> None:
        raise InputError(f"{self.path} has a DOCTYPE, which mzML never has. Convert the raw data again.")

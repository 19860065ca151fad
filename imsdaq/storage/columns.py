"""Growing HDF5 datasets, written in batches. A group or dataset for each step would cost milliseconds."""

import io
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from imsdaq_calibration.mobility import Array

_BATCH_VALUES = 250_000
_CHUNK_ROWS = 512
_COST_OF_AN_OBJECT = 8  # in values, so that a batch of many small items is flushed in time too


class PatientFile(io.FileIO):
    """Keeps a write error from the HDF5 library, which crashes on a full disk, to be raised afterwards."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        view = rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class ColumnWriter:
    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._waiting: dict[str, list[Any]] = {}
        self._units: dict[str, str] = {}
        self._waiting_values = 0

    def extend(self, name: str, unit: str, values: Sequence[Any]) -> None:
        """Numbers or text make a list. Arrays make the rows of a matrix, which is padded with NaN."""
        self._units[name] = unit
        self._waiting.setdefault(name, []).extend(values)
        wide = len(values) and isinstance(values[0], np.ndarray)
        self._waiting_values += sum(map(len, values)) if wide else _COST_OF_AN_OBJECT * len(values)
        if self._waiting_values > _BATCH_VALUES:
            self.flush()

    def flush(self) -> None:
        for name, values in self._waiting.items():
            if values:
                self._append(name, _block(values))
        self._waiting.clear()
        self._waiting_values = 0

    def _append(self, name: str, block: Any) -> None:
        if name not in self._file:
            is_matrix, is_text = block.ndim == 2, block.dtype == object
            self._file.create_dataset(
                name,
                (0, *block.shape[1:]),
                h5py.string_dtype() if is_text else block.dtype,
                maxshape=(None,) * block.ndim,
                chunks=(1, max(1, block.shape[1])) if is_matrix else (_CHUNK_ROWS,),
                fillvalue=np.nan if is_matrix else None,
                compression=None if is_matrix else "gzip",  # noise does not shrink; half-empty chunks do
                fletcher32=not is_text,
            ).attrs["units"] = self._units[name]
        dataset = self._file[name]
        start = len(dataset)
        dataset.resize((start + len(block), *map(max, dataset.shape[1:], block.shape[1:])))
        dataset[(slice(start, None), *map(slice, block.shape[1:]))] = block


def _block(values: list[Any]) -> Any:
    if isinstance(values[0], str):
        return np.array([text.replace("\0", "") for text in values], dtype=object)
    if not isinstance(values[0], np.ndarray):
        return np.array(values)
    matrix: Array = np.full((len(values), max(map(len, values))), np.nan)
    for row, samples in zip(matrix, values, strict=True):
        row[: len(samples)] = samples
    return matrix


def read_column(dataset: h5py.Dataset) -> list[Any]:
    return list(dataset.asstr()[()]) if dataset.dtype == object else list(dataset[()].tolist())

"""Puts a Python object where pydwf expects the C library."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

Call = Callable[[str, list[Any]], Any]
"""Takes a C function's name and its inputs. Returns its output, or a tuple of them, or None."""

_OUTPUT_TYPES = (ctypes._SimpleCData, ctypes.Array, ctypes._Pointer)


class DwfFailure(Exception):
    """Makes the C call return 0, with this code and message as the last error."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message


class _Library:
    def __init__(self, call: Call) -> None:
        self._call = call
        self._failure = DwfFailure(0, "")

    def __getattr__(self, name: str) -> Callable[..., int]:
        def function(*arguments: Any) -> int:
            return self._invoke(name, arguments)

        setattr(self, name, function)
        return function

    def _invoke(self, name: str, arguments: tuple[Any, ...]) -> int:
        if name.endswith("DataSet"):  # the only calls whose buffer is an input
            *leading, buffer, count = arguments
            arguments = (*leading, list(buffer) if isinstance(buffer, bytes) else buffer[:count], count)
        inputs: list[Any] = []
        outputs: list[Any] = []
        for each in arguments:
            (outputs if isinstance(each, _OUTPUT_TYPES) else inputs).append(each)
        try:
            if name.startswith("FDwfGetLastError"):
                result: Any = self._failure.message if name.endswith("Msg") else self._failure.code
            else:
                result = self._call(name, inputs)
        except DwfFailure as failure:
            self._failure = failure
            return 0
        values = () if result is None else result if isinstance(result, tuple) else (result,)
        for output, value in zip(outputs, values, strict=True):
            if isinstance(output, ctypes._Pointer):
                ctypes.memmove(output, value.tobytes(), value.nbytes)
            else:
                output.value = value.encode() if isinstance(value, str) else value
        return 1


@contextmanager
def standing_in_for_libdwf(call: Call) -> Iterator[None]:
    library = _Library(call)
    loader = SimpleNamespace(dwf=library, LoadLibrary=lambda path: library)
    # Only pydwf's own view of ctypes is replaced, so nothing else in the process is affected.
    with mock.patch("pydwf.core.dwf_library.ctypes", SimpleNamespace(**{**vars(ctypes), "cdll": loader})):
        yield

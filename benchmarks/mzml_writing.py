"""Writes mzML with ion mobility, in the terms that ProteoWizard uses."""

import base64
import zlib

import numpy as np
from numpy.typing import ArrayLike

MILLISECOND, SECOND, INVERSE_K0 = "UO:0000028", "UO:0000010", "MS:1002814"
START = (
    '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">\n'
    '<run id="run" startTimeStamp="2024-03-01T12:00:00Z"><spectrumList>\n'
)
END = "</spectrumList></run></mzML>\n"


def term(accession: str, value: object = "", unit: str = "") -> str:
    stated = f' unitAccession="{unit}"' if unit else ""
    return f'<cvParam cvRef="MS" accession="{accession}" name="a term" value="{value}"{stated}/>'


def array(kind: str, values: ArrayLike, unit: str = "", *, packed: bool = True) -> str:
    data = np.asarray(values, "<f8").tobytes()
    text = base64.b64encode(zlib.compress(data, 1) if packed else data).decode()
    terms = term("MS:1000523") + term("MS:1000574" if packed else "MS:1000576") + term(kind, unit=unit)
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'


def spectrum(name: str, start_s: float, points: int, arrays: str, scan_terms: str = "", level: int = 1) -> str:
    return (
        f'<spectrum id="{name}" defaultArrayLength="{points}">{term("MS:1000511", level)}'
        f"<scanList><scan>{term('MS:1000016', start_s, SECOND)}{scan_terms}</scan></scanList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
    )

"""The parameters of a UIMF file, from either generation of its tables."""

import math
import sqlite3
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

# The newer tables are keyed by number. These are the names that the older ones give to the same things.
_GLOBAL_NAMES = {
    1: "Instrument_Name",
    2: "DateStarted",
    5: "BinWidth",
    6: "Bins",
    7: "TOFCorrectionTime",
    8: "TOFIntensityType",
    15: "InstrumentClass",
    18: "DriftTubeLength",
    19: "DriftGas",
}
POLYNOMIAL_TERMS = ("a2", "b2", "c2", "d2", "e2", "f2")
_FRAME_NAMES = {
    1: "StartTime",
    2: "Duration",
    3: "Accumulations",
    4: "FrameType",
    7: "Scans",
    8: "IMFProfile",
    9: "MPBitOrder",
    11: "AverageTOFLength",
    12: "CalibrationSlope",
    13: "CalibrationIntercept",
    **dict(enumerate(POLYNOMIAL_TERMS, start=14)),
    41: "PressureBack",
    43: "IonFunnelTrapPressure",
    44: "RearIonFunnelPressure",
    51: "PressureUnits",
    52: "DriftTubeTemperature",
}


@dataclass
class Parameters:
    values: dict[str, Any] = field(default_factory=dict)

    def put(self, name: str, value: Any) -> None:
        if value not in (None, "") and not isinstance(value, bytes):
            self.values[name.casefold()] = value

    def text(self, name: str) -> str | None:
        value = self.values.get(name.casefold())
        return None if value is None else str(value)

    def number(self, name: str) -> float:
        """Zero where nothing was recorded, which is also how the format says so."""
        try:
            value = float((self.text(name) or "0").replace(",", "."))
        except ValueError:
            raise ValueError(f"its {name} is not a number") from None
        return value if math.isfinite(value) else 0.0

    def positive(self, name: str) -> float:
        if (value := self.number(name)) <= 0:
            raise ValueError(f"it does not record its {name}")
        return value


def read_parameters(database: sqlite3.Connection) -> tuple[Parameters, dict[int, Parameters]]:
    """The file's own and each frame's, in frame order. Where both generations have a value, the newer counts."""
    tables = {name.casefold() for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if "frame_scans" not in tables:
        raise ValueError("it has no table Frame_Scans")
    overall = Parameters()
    frames: dict[int, Parameters] = defaultdict(Parameters)
    for table in {"global_parameters", "frame_parameters"} & tables:
        rows = database.execute(f"SELECT * FROM {table}")
        names = [column[0].casefold() for column in rows.description]
        for row in rows:
            target = overall if table == "global_parameters" else frames[int(row[names.index("framenum")])]
            for name, value in zip(names, row, strict=True):
                target.put(name, value)
    if "global_params" in tables:
        for key, value in database.execute("SELECT ParamID, ParamValue FROM Global_Params"):
            if key in _GLOBAL_NAMES:
                overall.put(_GLOBAL_NAMES[key], value)
    if "frame_params" in tables:
        for number, key, value in database.execute("SELECT FrameNum, ParamID, ParamValue FROM Frame_Params"):
            if key in _FRAME_NAMES:
                frames[int(number)].put(_FRAME_NAMES[key], value)
    return overall, dict(sorted(frames.items()))

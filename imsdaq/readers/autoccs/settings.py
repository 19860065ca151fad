"""autoCCS_config.xml."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from imsdaq.core.errors import InputError
from imsdaq.readers.small_xml import gas_of_mass, number_in, positive_number, read_xml

FIELD_NUMBER = "{0}"
_MOST_FIELDS = 100


@dataclass(frozen=True)
class Adduct:
    name: str
    mass_Da: float
    charge: int

    def mz_of(self, neutral_Da: float) -> float:
        return (neutral_Da + self.charge * self.mass_Da) / abs(self.charge)

    @property
    def label(self) -> str:
        count, sign = str(abs(self.charge)) * (abs(self.charge) > 1), "+" if self.charge > 0 else "-"
        return f"[M{f'{sign}{count}{self.name}' if self.mass_Da else ''}]{count}{sign}"


@dataclass(frozen=True)
class AutoCcsSettings:
    """The defaults serve a single-field project that has no such file."""

    tolerance_ppm: float = 30.0
    gas: str = "N2"
    feature_suffix: str = ""
    frames_suffix: str = "_FrameMetadata"
    frame: int = 1
    """Which frame of each field gives the conditions, from 1."""
    calibrant_word: str = "tune"
    fields: int = 1
    length_cm: float = 0.0
    nominal_length_cm: float = 0.0
    """By which the instrument divided its voltage to state the field."""
    adducts: tuple[Adduct, ...] = ()

    @property
    def is_stepped_field(self) -> bool:
        return FIELD_NUMBER in self.feature_suffix


def read_settings(path: Path) -> AutoCcsSettings:
    elements = {each.get("name", "").strip().lower(): each for each in read_xml(path).iter("parameter")}
    texts = {name: (each.text or "").strip() for name, each in elements.items()}
    if "suffix_raw" not in texts:
        raise InputError(f"{path} is not an AutoCCS configuration: it has no parameter suffix_raw.")

    def number(name: str, default: float | None = None) -> float:
        return default if default is not None and name not in texts else positive_number(path, name, texts.get(name))

    stepped, usual = FIELD_NUMBER in texts["suffix_raw"], AutoCcsSettings()
    length_cm = number("drift_tube_length") if stepped else 0.0
    settings = AutoCcsSettings(
        number("mz_tolerance"),
        gas_of_mass(path, number("neutral_mass")),
        texts["suffix_raw"],
        texts.get("suffix_meta", usual.frames_suffix),
        max(1, round(number("frame_offset", usual.frame))),
        texts.get("substring_tunemix") or usual.calibrant_word,
        round(number("num_fields")) if stepped else 1,
        length_cm,
        number("old_drift_tube_length", length_cm) if stepped else 0.0,
        _adducts(path, elements["adducts"]) if "adducts" in elements else (),
    )
    if stepped and not (settings.adducts and 3 <= settings.fields <= _MOST_FIELDS):
        raise InputError(f"{path}: stepped field needs adducts, and a num_fields from 3 to {_MOST_FIELDS}.")
    return settings


def _adducts(path: Path, parent: Element) -> tuple[Adduct, ...]:
    adducts = []
    for each in parent.iter("adduct"):
        name = each.get("name", "").strip()
        mass_Da = number_in(path, f"the mass of adduct '{name}'", each.get("mass"))
        for text in each.get("charges", "").split(","):
            if not (charge := round(number_in(path, f"a charge of adduct '{name}'", text))):
                raise InputError(f"{path}: adduct '{name}' cannot have a charge of zero.")
            adducts.append(Adduct(name, mass_Da, charge))
    return tuple(adducts)

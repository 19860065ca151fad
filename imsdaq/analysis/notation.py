"""The names that Gabelica et al. (Mass Spectrom. Rev. 2019, 38, 291) recommend for a reported value."""

_PREFIXES = {"tims": "TIMS", "twim": "TW"}


def notation(technique: str, gas: str) -> str:
    """In print the technique is a superscript and the gas a subscript. Any other technique is a drift tube's."""
    return f"{_PREFIXES.get(technique, 'DT')}CCS_{gas}"

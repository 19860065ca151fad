"""Single-field calibration of a drift tube."""

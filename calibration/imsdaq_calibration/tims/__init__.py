"""Trapped ion mobility: the calibration functions, their fit, uncertainty and cross-validation."""

"""Calibration techniques: from users' files to the numerics and back. One sub-package for each."""

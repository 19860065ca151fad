"""Travelling-wave calibration, after Richardson, Langridge, Dixit and Ruotolo, Anal. Chem. 2021, 93, 3542."""

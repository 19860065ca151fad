"""Exports of pressure and temperature loggers."""

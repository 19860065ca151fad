"""Travelling-wave ion mobility."""

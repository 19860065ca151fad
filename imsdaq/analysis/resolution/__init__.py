"""Resolving power, and what separates a pair, after Dodds et al."""

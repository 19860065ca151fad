"""Trapped ion mobility: from tables and Bruker folders to the numerics and back."""

"""Turns a saved result into one page: its content as plain blocks, its figures, and the HTML."""

"""The journal, run.h5, and files that appear whole or not at all."""

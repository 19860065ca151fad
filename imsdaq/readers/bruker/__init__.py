"""Bruker .d folders (TDF), read without the vendor's library and never written to."""

from imsdaq.readers.bruker.acquisition import BrukerFile, open_bruker
from imsdaq.readers.bruker.database import is_bruker

__all__ = ["BrukerFile", "is_bruker", "open_bruker"]

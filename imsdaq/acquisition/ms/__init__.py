"""The mass spectrometer as detector: its files, picked up during a run or attached afterwards."""

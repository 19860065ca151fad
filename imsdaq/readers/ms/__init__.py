"""Mass spectrometers' files with a mobility dimension, read as a stream of frames and never changed."""

"""A queue of samples, from the first prompt to finished calibrations."""

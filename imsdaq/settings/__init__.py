"""The bench file and the method file."""

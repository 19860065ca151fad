"""The bench file and the campaign file."""

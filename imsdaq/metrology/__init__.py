"""Work on finished results: `compare` and `resolution`."""

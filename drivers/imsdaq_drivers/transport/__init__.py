"""The one layer that owns terminators, timeouts, resynchronisation, error translation and the wire log."""

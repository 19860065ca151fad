"""Pure plans: settings in, a list of steps out."""

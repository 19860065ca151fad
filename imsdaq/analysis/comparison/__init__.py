"""Between runs, days and laboratories."""

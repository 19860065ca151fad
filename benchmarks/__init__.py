"""Speed, memory and statistics that are too slow or too noisy for tests."""

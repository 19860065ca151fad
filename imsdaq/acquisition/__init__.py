"""Executes a plan on instruments, real or simulated, and leaves the bench safe."""

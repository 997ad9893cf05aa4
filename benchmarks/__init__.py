"""Benchmarks of speed and accuracy. `python -m benchmarks` times every command and main call."""

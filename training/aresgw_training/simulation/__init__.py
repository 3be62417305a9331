"""Simulated noise, signals and glitches."""

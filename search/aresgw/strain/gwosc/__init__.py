"""Strain from the Gravitational Wave Open Science Center: asking, caching and streaming."""

"""Strain from the Gravitational Wave Open Science Center: asking for it, caching it, streaming it."""

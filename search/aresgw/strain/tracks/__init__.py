"""Joining strain into tracks, and checking that it is sound."""

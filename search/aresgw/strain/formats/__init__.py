"""Readers of the formats in which people have strain, and the choice among a file's series."""

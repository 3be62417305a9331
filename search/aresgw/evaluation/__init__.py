"""Measuring a search on injections, as the MLGWSC-1 benchmark does (arXiv:2209.11146)."""

from aresgw_engines.aliases import moved_names

__getattr__ = moved_names(__name__)

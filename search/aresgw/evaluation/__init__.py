"""Measuring a search on injections, as the MLGWSC-1 benchmark does (arXiv:2209.11146)."""

"""Fitting how a model's network and the matched filter combine into one statistic."""

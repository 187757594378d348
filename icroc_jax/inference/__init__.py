"""Resampling weights, the batched bootstrap, intervals, bands and comparisons."""

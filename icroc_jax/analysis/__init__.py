"""Whole analyses: evaluate and its result, and learned scores."""

"""Intervals and their checks; files, visits and status codes in; simulated studies."""

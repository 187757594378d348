"""Developing a risk model, validating it honestly, and predicting for new patients."""

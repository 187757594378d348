"""The simulation studies behind docs/validation.md."""

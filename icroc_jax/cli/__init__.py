"""The icroc command."""

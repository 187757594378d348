"""From a table, in whatever layout, to an interval for each subject."""

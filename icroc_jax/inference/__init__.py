"""How a statistic varies: the bootstrap, influence values, intervals and bands. `engine` runs the fits."""

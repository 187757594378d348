"""The spline sieve in pure JAX: design, likelihood, solver, penalties and constraints."""

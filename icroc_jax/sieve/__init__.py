"""The spline sieve in pure JAX: design, likelihood, solver, penalties and constraints."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["constraints", "penalties"])

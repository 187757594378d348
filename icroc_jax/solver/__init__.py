"""From an objective to its certified maximum: the terms, the feasible set, and a file for each kind of step."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["constraints", "penalties"])

"""Time-dependent ROC curves and AUCs for interval-censored data. Start with `evaluate`."""

import lazy_loader

from icroc_jax import processes as processes  # it must be watching before any fork
from icroc_jax._version import __version__ as __version__

# __init__.pyi lists the public names. They load on first use, so that --help and Ctrl-C need not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

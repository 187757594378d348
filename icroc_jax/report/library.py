"""matplotlib, imported so that an `MPLBACKEND` that names a missing back end, as Jupyter's may, cannot stop it."""

import contextlib
import os
import sys

_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    import matplotlib.style
    from matplotlib import font_manager
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.text import Text
    from matplotlib.ticker import MaxNLocator
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with contextlib.suppress(ValueError):  # our own figures need no back end
        matplotlib.rcParams["backend"] = _backend

__all__ = ["Axes", "Figure", "Line2D", "MaxNLocator", "Text", "font_manager", "matplotlib"]

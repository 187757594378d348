"""From a fit to ROC curves, AUCs and cut-offs, in pure JAX."""

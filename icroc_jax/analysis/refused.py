"""The arguments of `evaluate` that another analysis cannot use, which it refuses by name."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from icroc_jax.analysis.evaluation import evaluate
from icroc_jax.errors import InputError, listing
from icroc_jax.remedies import worded

OF_EVALUATE = {name: each.default for name, each in inspect.signature(evaluate).parameters.items()}
_SWITCHES = {name: False for name, default in OF_EVALUATE.items() if default is False}


def refuse_others(
    function: str, who: str, arguments: Mapping[str, Any], remedy: str, harmless: Mapping[str, Any] = _SWITCHES
) -> None:
    """An argument may be None, or have its `harmless` value, as that asks for nothing."""
    if unknown := [name for name in arguments if name not in OF_EVALUATE]:
        raise InputError(f"{function}() has no argument {listing(unknown)}.")
    given = [
        name
        for name, value in arguments.items()
        if value is not None and not (np.isscalar(value) and value == harmless.get(name))
    ]
    if given:
        flags = worded(f" ({', '.join('--' + name.replace('_', '-') for name in given)})")
        raise InputError(f"{who} cannot use {listing(given)}{flags}. {remedy}")

"""Rows sorted by marker, cut into equal tiles that each lie within one knot span.

Only `order` marker bases are non-zero within a span, so a tile needs only that window of the
coefficients. Tile shapes come from a short list, so that similar data sets share compiled code.
"""

import numpy as np


def round_up(size: int) -> int:
    """The next of 8, 10, 12, 14, 16, 20, 24, ...: four sizes to each doubling."""
    unit = 1 << max(size.bit_length() - 3, 1)
    return max(8, -(-size // unit) * unit)


def cut(span: np.ndarray, spans: int) -> tuple[np.ndarray, np.ndarray]:
    """For rows with increasing `span`, the row in each slot of each tile, and which slots are real.

    `spans` is the number of spans before any knots merged. A spare slot repeats the row before it,
    so the slots stay sorted and hold valid numbers.
    """
    sizes = np.bincount(span)
    even = round_up(-(-len(span) // spans))
    shapes = [(tiles, rows) for tiles in (spans, spans + spans // 2, 2 * spans) for rows in _heights(even)]
    tiles, rows = min((s for s in shapes if (-(-sizes // s[1])).sum() <= s[0]), key=lambda s: s[0] * s[1])
    ends = np.cumsum(sizes)
    bounds = [(a, end) for size, end in zip(sizes, ends, strict=True) for a in range(end - size, end, rows)]
    start, stop = np.array(bounds + [(len(span), len(span))] * (tiles - len(bounds))).T
    slots = start[:, None] + np.arange(rows)
    return np.minimum(slots, stop[:, None] - 1), slots < stop[:, None]


def _heights(even: int) -> tuple[int, int]:
    return even, round_up(even + 1)

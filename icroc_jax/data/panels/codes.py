"""Codes among a panel's values. Each marker is judged as a column is, but among thousands many look odd by chance."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from icroc_jax.data.checks.codes import MARKER, suspects
from icroc_jax.data.doubts import confirmable
from icroc_jax.errors import count, listing
from icroc_jax.remedies import worded

_NINES = (-9999, -999, -99, -9, 99, 999, 9999)  # that programs write for a missing value. PLINK's is -9
_FOR_NO_GENOTYPE = (-1, 5, 9)
_LEAST_HIGH_CODE = 88  # a count may well end at a smaller number, and a little apart
_WITHIN, _FEWEST_WITHIN = (999, 9999), 8  # among larger values: chance brings so many of one to no gene in a million
_LONE = 10  # a code that comes once is this many times as large as the marker's other values
_MOST_JUDGED = 50  # markers, for each value: a code is the whole panel's, so some of them tell
_SMALL = 5  # genotypes, shares and copy numbers stay below this, and their zeros are values


def code_doubts(values: np.ndarray, used: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """`values` is (markers, subjects), and `used` a mask of those."""
    among: dict[str, Any] = {} if used.all() else {"where": used[None], "initial": np.nan}
    least, most = (extreme.reduce(values, axis=1, **among).astype(float) for extreme in (np.fmin, np.fmax))
    outermost = np.fmin.reduce(least), np.fmax.reduce(most)
    ends = {
        *least[np.isfinite(least) & (least < 0) & (least == np.floor(least))].tolist(),
        *most[_looks_coded(most)].tolist(),
    }
    candidates = {code: np.flatnonzero((least == code) | (most == code)) for code in ends}
    if len(large := np.flatnonzero(most > min(_WITHIN))):
        for code in _WITHIN:
            heaped = large[np.count_nonzero(values == code, axis=1)[large] >= _FEWEST_WITHIN]
            candidates[code] = np.union1d(candidates.get(code, heaped), heaped)
    for code, markers in sorted(candidates.items()):
        if found := [
            marker for marker in _some(markers) if _is_code(values[marker, used].astype(float), code, code in outermost)
        ]:
            yield _doubt(code, f"apart from the other values of {listing((names[marker] for marker in found), 3)}")

    for code in (code for code in outermost if code in _FOR_NO_GENOTYPE):
        holding = _some(np.flatnonzero((least == code) | (most == code)))
        if _only_genotypes(values[holding][:, used], code):
            yield _doubt(code, "among genotypes of 0, 1 and 2")

    # Where zeros are values, as among counts, they stand apart in a few markers. Where they are a code, in most.
    zeroed = [
        marker
        for marker in _some(np.flatnonzero((least == 0) & (most > _SMALL)))
        if np.sum(values[marker, used] == 0) > 2
    ]
    apart = [marker for marker in zeroed if 0 in suspects(values[marker, used].astype(float), MARKER)]
    if 2 * len(apart) > len(zeroed):
        yield _doubt(0, f"far below the other values of {count(len(apart), 'marker')} of the {len(zeroed)} looked at")


def _looks_coded(values: np.ndarray) -> np.ndarray:
    """As 99, 998, 888 and 999.9 do."""
    whole = np.floor(np.where(np.isfinite(values) & (values >= _LEAST_HIGH_CODE), values, 1))
    nines = 10 ** np.ceil(np.log10(whole + 1)) - 1
    near = (nines - whole < 5) | (whole % (nines / 9) == 0)
    return near & (whole > 1) & ((values == whole) | np.isclose(values - whole, 0.9) | np.isclose(values - whole, 0.99))


def _only_genotypes(values: np.ndarray, code: float) -> bool:
    others = values[(values != code) & ~np.isnan(values)]
    return others.min(initial=2) == 0 and others.max(initial=0) == 2


def _some(markers: np.ndarray) -> list[int]:
    return markers[:: -(-len(markers) // _MOST_JUDGED) or 1].tolist()


def _is_code(marker: np.ndarray, code: float, is_outermost: bool) -> bool:
    coded, others = marker == code, marker[(marker != code) & ~np.isnan(marker)]
    if coded.sum() > 1 and code in suspects(marker, MARKER):
        return True
    # Few values, as genotypes have, show nothing as a column. But nines beyond the whole panel do.
    return code in _NINES and np.abs(others).max(initial=0) < abs(code) / (2 if is_outermost else _LONE)


def _doubt(code: float, where: str) -> str:
    return confirmable(
        f"The panel holds {code:g}, {where}, and it would be ranked as a value. If it means that one is missing,"
        f" {worded(f'name it with --panel-missing={code:g} (missing=)', r='set it to NA')}.",
        "panel",
    )

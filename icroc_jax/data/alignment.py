"""Pandas columns beside intervals that a layout made from other pandas columns, or from a table of visits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from icroc_jax.data.doubts import Doubt
from icroc_jax.data.kinds import pandas_index
from icroc_jax.remedies import by_position

if TYPE_CHECKING:
    import pandas as pd


def aligned(
    columns: dict[Any, Any], index: "pd.Index | np.ndarray | None", size: int
) -> tuple[dict[Any, Any], list[str]]:
    """The columns in the order of the intervals, whose labels are `index`; and what the user should know of that.

    The columns' own indexes are known to agree with each other.
    """
    labelled = [name for name, column in columns.items() if pandas_index(column) is not None]
    if index is None or not labelled or len(index) != size:
        return columns, []
    import pandas as pd

    theirs = columns[labelled[0]].index
    ours = pd.Index(index, tupleize_cols=False) if isinstance(index, np.ndarray) else index
    if theirs.equals(ours) or theirs.nlevels != ours.nlevels:
        return columns, []
    shared = ours.isin(theirs)
    reordered = shared.all() and theirs.isin(ours).all()
    if reordered and theirs.is_unique and not _only_counts(theirs):
        order = theirs.get_indexer(ours)
        note = (
            f"The index of {labelled[0]} has the intervals' subjects in another order, so they were paired by label. To"
            f" pair them by position, {by_position()}."
        )
        return columns | {name: columns[name].iloc[order] for name in labelled}, [note]
    # Labels 0, 1, 2, ... may be nobody's choice. Beside subjects from visits, others may number that table's rows.
    overlap = shared.any() and hasattr(index, "equals") and not _only_counts(theirs) and not _only_counts(ours)
    if reordered or overlap:
        doubt = Doubt(
            f"The index of {labelled[0]} is not that of the columns which the intervals came from, and their rows were"
            f" paired by position. If its labels say whose each row is, align it with .loc[]; if not, {by_position()}."
        )
        return columns, [doubt]
    return columns, []


def _only_counts(index: "pd.Index") -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))

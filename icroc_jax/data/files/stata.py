"""Files of Stata 8 and later, through pandas."""

import io
import warnings

from icroc_jax.data.files.sas_time import from_stata
from icroc_jax.data.files.typed import Contents, FileRequest, typed_column, typed_contents


def read_stata(data: bytes, request: FileRequest) -> Contents:
    """Codes are read as numbers, and their labels kept beside them."""
    import pandas as pd

    with (
        pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Encountered %tC format")
        frame, labels, label_sets = reader.read(), reader.variable_labels(), reader.value_labels()
        styles, set_names = reader._fmtlist, reader._lbllist  # pandas has no public way to either  # noqa: SLF001
    columns = []
    for name, style, set_name in zip(frame.columns, styles, set_names, strict=True):
        cells, in_days = from_stata(frame[name], style)
        value_labels = {float(code): label for code, label in label_sets.get(set_name, {}).items()}
        description = {"label": labels.get(name, ""), "value_labels": value_labels}
        columns.append(typed_column(name, cells, in_days=in_days, **description))
    return typed_contents(frame.columns, columns, len(frame))

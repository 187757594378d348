"""The formats that pandas reads for us: Parquet, and Stata 8 and later."""

import io
import warnings

from icroc_jax.data.files.sas_time import from_stata
from icroc_jax.data.files.typed import Contents, FileRequest, check_size, optional, typed_column, typed_contents

_UNNAMED_INDEX = "__index_level_"  # pandas stores its row labels under this prefix


def read_parquet(data: bytes, request: FileRequest) -> Contents:
    """Only the wanted columns are unpacked: a small file can hold gigabytes of repeated values."""
    file = optional("pyarrow.parquet", "Parquet", "parquet").ParquetFile(io.BytesIO(data))
    # An index that only counts the rows is not stored as a column.
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    names = [index["name"] for index in indexes if isinstance(index, dict) and index["name"]]
    names += [name for name in file.schema_arrow.names if not name.startswith(_UNNAMED_INDEX)]
    kept = [names[index] for index in request.kept(names)]
    check_size(file.metadata.num_rows, len(kept))
    frame = file.read(columns=kept).to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    columns = [typed_column(name, frame[name]) for name in frame.columns]
    return typed_contents(names, columns, file.metadata.num_rows)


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

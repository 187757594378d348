"""Parquet files."""

import io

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

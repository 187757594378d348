"""R's .rds and .rda files, through rdata. No R code is run."""

import warnings
from typing import Any

import numpy as np

from icroc_jax.data.files.typed import Contents, FileRequest, choose_part, optional, typed_contents
from icroc_jax.data.r_vectors import CLASSES, Vector, column_of
from icroc_jax.errors import InputError


def read_r(data: bytes, request: FileRequest) -> Contents:
    """The file's data frame or, of several, the one that is named or holds the wanted columns."""
    rdata = optional("rdata", "R", "r")

    class Converter(rdata.conversion.SimpleConverter):  # type: ignore[name-defined]
        def _convert_next(self, node: Any) -> Any:
            """rdata shows its constructors only what has a class, and haven's labelled columns have none."""
            value = super()._convert_next(node)
            is_plain = isinstance(value, np.ndarray) and getattr(node, "attributes", None)
            attributes = rdata.conversion.convert_attrs(node, self._convert_next) if is_plain else {}
            return Vector(value, attributes) if "label" in attributes else value

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # of file names and classes, neither of which we use
        parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
        found = Converter(dict.fromkeys(CLASSES, Vector), default_encoding=request.encoding).convert(parsed)
    listed = found if isinstance(found, list) else [found]
    objects = found if isinstance(found, dict) else {str(number): each for number, each in enumerate(listed, start=1)}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, Vector) and each.is_a("data.frame")}
    if not frames:
        raise InputError("The R file holds no data frame. Save one: saveRDS(as.data.frame(x), file).")
    frame = frames[choose_part({name: each["names"] for name, each in frames.items()}, request, "data frame")]
    header, vectors, row_names = frame["names"], frame.values, frame["row.names"]
    if request.panel and len(vectors) < len(header):
        raise InputError("Some columns of the R file share a name. Tell them apart, with make.unique.")
    rows = abs(row_names[1]) if row_names[:1] == [None] else len(row_names)  # as R writes those that only count
    outcomes = [i for i, name in enumerate(header) if isinstance(vectors[name], Vector) and vectors[name].is_a("Surv")]
    kept = sorted({*request.kept(header), *outcomes})
    columns = [column_of(header[i], vectors[header[i]], rows) for i in kept]
    if request.panel and row_names and isinstance(row_names[0], str):
        columns.insert(0, column_of("", np.array(row_names), rows))
    others = (column_of(header[i], vectors[header[i]], rows) for i in request.bystanders(header) if i not in kept)
    return typed_contents(header, columns, rows)._replace(bystanders=tuple(others))

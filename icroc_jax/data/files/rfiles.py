"""R's .rds and .rda files, through rdata's parser. Only data frames are converted, and no R code is run."""

import warnings
from dataclasses import replace
from datetime import datetime, time
from types import ModuleType
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from icroc_jax.data.columns import Column
from icroc_jax.data.dates import DAY
from icroc_jax.data.files.typed import Contents, FileRequest, choose_part, optional, typed_column, typed_contents
from icroc_jax.errors import InputError

if TYPE_CHECKING:
    from rdata.parser import RData, RObject

_DIFFTIME_UNITS = ("secs", "mins", "hours", "days", "weeks")  # any other is a free label, such as Hmisc's "Month"
_FIRST_DAY = "1970-01-01"
_MOST_LEAD, _ZONE_STEP, _SUMMER_TIME = 13 * 3600, 900, 3600  # seconds. New Zealand's summer is 13 hours ahead of UTC
_PAST_CLINIC_HOURS = 3 * 3600  # a midnight up to this far ahead of UTC is late in America's afternoon
_VECTORS = ("LGL", "INT", "REAL", "STR")


def read_r(data: bytes, request: FileRequest) -> Contents:
    """The file's data frame or, of several, the one that is named or holds the wanted columns."""
    rdata = optional("rdata", "R", "r")
    workspace = data.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # of file names and classes, neither of which we use
        tree = _Tree(rdata, rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds"), request.encoding)
        frames = tree.data_frames(workspace)
        if not frames:
            raise InputError("The R file holds no data frame. Save one: saveRDS(as.data.frame(x), file).")
        names = {part: tree.attribute(frame, "names") for part, frame in frames.items()}
        part = choose_part(names, request, "data frame")
        header, nodes = names[part], frames[part].value
        outcomes = [i for i, node in enumerate(nodes) if "Surv" in tree.attribute(node, "class")]
        columns = [tree.column(header[i], nodes[i]) for i in sorted({*request.kept(header), *outcomes})]
        plain = [i for i in request.bystanders(header) if tree.attribute(nodes[i], "class") in ([], ["factor"])]
        bystanders = tuple(tree.column(header[i], nodes[i]) for i in plain if nodes[i].info.type.name in _VECTORS)
    return typed_contents(header, columns, max(map(len, columns), default=0))._replace(bystanders=bystanders)


class _Tree:
    """The parsed file. Its own converter drops dates and labels, and fails on a column that we may not need."""

    def __init__(self, rdata: ModuleType, parsed: "RData", encoding: str | None) -> None:
        self._convert, self._parsed, self._encoding = rdata.conversion.convert, parsed, encoding

    def data_frames(self, workspace: bool) -> dict[str, "RObject"]:
        top = self._parsed.object
        objects = self._pairs(top) if workspace else {"1": top}
        if not workspace and top.info.type.name == "VEC" and "data.frame" not in self.attribute(top, "class"):
            objects = self._items(top)
        return {name: node for name, node in objects.items() if "data.frame" in self.attribute(node, "class")}

    def attribute(self, node: "RObject", name: str) -> list[Any]:
        """An attribute that is a plain vector; empty if there is none."""
        found = self._pairs(node.attributes).get(name)
        return self._values(found).tolist() if found is not None and found.info.type.name in _VECTORS else []

    def column(self, name: str, node: "RObject") -> Column:
        import pandas as pd

        classes = self.attribute(node, "class")
        if "Surv" in classes:
            return typed_column(name, self._surv_cells(node), is_surv=True, duration_in=self._surv_unit(node))
        if node.info.type.name not in _VECTORS or self.attribute(node, "dim")[1:] not in ([], [1]):
            return typed_column(name, np.full(self._rows(node), f"an R {classes[0] if classes else 'list or matrix'}"))
        values = self._values(node)
        if "integer64" in classes:  # whole numbers, kept in the bits of doubles
            whole = np.asarray(values).view(values.dtype.str.replace("f", "i"))
            values = np.where(whole == np.iinfo(np.int64).min, None, whole)
        elif values.dtype.kind in "bif":
            values = np.ma.filled(values.astype(float), np.nan)
            values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN at which NumPy's arithmetic warns
        cells: Any = values
        zone_unknown = False
        if "factor" in classes:
            levels = self.attribute(node, "levels")
            words = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
            known = [level for level in levels if level is not None]  # addNA makes a level of the missing
            cells = pd.Categorical(words, known, ordered="ordered" in classes)
        elif "Date" in classes:
            cells = np.datetime64(_FIRST_DAY) + np.floor(_finite(values)).astype("timedelta64[D]")
        elif "POSIXct" in classes:
            zone = next(iter(self.attribute(node, "tzone")), None)
            days = None if zone else _local_days(_finite(values))
            cells = pd.to_datetime(_finite(values), unit="s", utc=True).tz_convert(zone or "UTC")
            cells, zone_unknown = (cells, not zone) if days is None else (days, False)
        elif "haven_labelled_spss" in classes:
            low, high = self.attribute(node, "na_range") or (np.inf, -np.inf)
            declared = np.isin(values, self.attribute(node, "na_values"))
            in_range = (values >= low) & (values <= high) if values.dtype.kind == "f" else False
            cells = pd.Series(values).mask(declared | in_range)
        label = next(iter(self.attribute(node, "label")), "")
        unit = self.attribute(node, "units")[0] if "difftime" in classes else ""
        described = {"label": str(label), "value_labels": self._value_labels(node), "duration_in": unit}
        return typed_column(name, pd.Series(cells), zone_unknown=zone_unknown, **described)

    def _surv_cells(self, node: "RObject") -> np.ndarray:
        """As R prints them, but with every digit."""
        matrix = np.ma.filled(self._values(node), np.nan).reshape(self.attribute(node, "dim"), order="F")
        kind, states = self.attribute(node, "type")[0], self.attribute(node, "states")
        return np.array([_surv_cell(kind, states, *row) for row in matrix.tolist()], object)

    def _surv_unit(self, node: "RObject") -> str:
        """Of the difftime that it was made from, if survival kept that."""
        of_time = self._items(self._pairs(node.attributes).get("inputAttributes")).get("time")
        units = self._items(of_time).get("units")
        unit = "" if units is None else str(self._values(units)[0])
        return unit if unit in _DIFFTIME_UNITS else ""

    def _items(self, node: "RObject | None") -> dict[str, "RObject"]:
        """A list's items, by name or else by number. Anything else has none."""
        if node is None or node.info.type.name != "VEC":
            return {}
        names = self.attribute(node, "names") or [str(number + 1) for number in range(len(node.value))]
        return dict(zip(names, node.value, strict=True))

    def _rows(self, node: "RObject") -> int:
        return int(next(iter(self.attribute(node, "dim")), len(node.value)))

    def _value_labels(self, node: "RObject") -> dict[Any, str]:
        labels = self._pairs(node.attributes).get("labels")
        names = [] if labels is None else self.attribute(labels, "names")
        return dict(zip(self.attribute(node, "labels"), names, strict=False))

    def _values(self, node: "RObject") -> Any:
        bare = replace(node, attributes=None, info=replace(node.info, object=False, attributes=False))
        return self._convert(replace(self._parsed, object=bare), default_encoding=self._encoding)

    def _pairs(self, node: "RObject | None") -> dict[str, "RObject"]:
        """A pair list, such as an object's attributes or a workspace, by name."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            assert node.tag is not None
            found[str(self._values(node.tag.referenced_object or node.tag))] = node.value[0]
            node = node.value[1]
        return found


def _surv_cell(kind: str, states: list[str], *row: float) -> str | None:
    if np.isnan(row[0]) or np.isnan(row[-1]):
        return None
    first, second, status = row[0], row[1], int(row[-1])
    if kind == "interval":
        return (f"{first!r}+", f"{first!r}", f"{first!r}-", f"[{first!r}, {second!r}]")[status]
    mark = ("-" if kind == "left" else "+") if status == 0 else f":{states[status - 1]}" if states else ""
    return f"({first!r}, {second!r}{mark}]" if kind.endswith("counting") else f"{first!r}{mark}"


def _local_days(seconds: np.ndarray) -> np.ndarray | None:
    """The dates of times without a zone, if they are all midnight in one, as R makes them of dates in text.

    Such times are in the zone of whoever saved them, which the file does not name. And a clinic's fixed hour in one
    zone is midnight in another, so far east of UTC that takes more evidence.
    """
    moments = np.unique(seconds[~np.isnan(seconds)])
    lag = (moments + _MOST_LEAD) % DAY - _MOST_LEAD  # of that zone behind UTC
    if not len(lag) or np.any(lag % _ZONE_STEP) or np.ptp(lag) > _SUMMER_TIME:
        return None
    if lag.min() < 0 and not _midnight_in(None, moments):  # this machine's zone, which is what R would take
        is_telling = np.ptp(lag) > 0 or lag.min() >= -_PAST_CLINIC_HOURS  # the clocks change on days of a zone's own
        if not (is_telling and any(_midnight_in(ZoneInfo(zone), moments) for zone in available_timezones())):
            return None
    return np.datetime64(_FIRST_DAY) + np.round((seconds - lag[0]) / DAY).astype("timedelta64[D]")


def _midnight_in(zone: ZoneInfo | None, moments: np.ndarray) -> bool:
    try:
        return all(datetime.fromtimestamp(moment, zone).time() == time() for moment in moments)
    except (OverflowError, OSError, ValueError):  # a year that the calendar does not hold
        return False


def _finite(values: np.ndarray) -> np.ndarray:
    """R writes an open end as an infinite date, which here is a missing one."""
    return np.where(np.isfinite(values), values, np.nan)

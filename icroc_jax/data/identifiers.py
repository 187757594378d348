"""The columns that may say what a row is: whose it is, and of which endpoint."""

import re
from collections.abc import Iterable, Sequence

from icroc_jax.data.cells import name_key, words_of

_NUMBER = "(id|identifier|no|nr|num|number|code|key)"
_PERSON = "(subject|subj|patient|pat|pt|participant|person|individual|animal|child)"
# Most telling first: CDISC's SUBJID may repeat between studies, and a bare `id` may only number the rows.
_NAMES = [
    re.compile(pattern)
    for pattern in (
        "usubjid",
        f"{_PERSON}{_NUMBER}|{_NUMBER}{_PERSON}|subject|subj|patient|participant|person|pid|mrn",
        "id|recordid|caseid|eid|seqn|idno|idnum",
    )
]
ENDPOINT_NAMES = ("paramcd", "param", "endpoint", "etype", "outcome", "parameter")
CAUSE_NAMES = ("cause", "causes", "competing", "competing event", "competing risk", "event type", "died")
_START = re.compile(r"start|begin|\bfrom\b|^(t|time|age) ?[01]$")  # of start-stop rows
_LEADING = 5  # exports put their keys first
_MOST_BYSTANDERS = 10  # each is read and searched


def identifier_name(names: Iterable[str]) -> str | None:
    """The name that most surely is a subject's identifier, if any is."""
    bare = {name: re.sub(r"[\W_]", "", name_key(name)) for name in names}
    return next((name for pattern in _NAMES for name in bare if pattern.fullmatch(bare[name])), None)


def possible_keys(names: Sequence[str]) -> list[int]:
    """The positions of the columns that are worth reading unasked. They may be keys, starts or causes."""

    def named_so(name: str) -> bool:
        return name_key(name) in ENDPOINT_NAMES or words_of(name).endswith(("id", "identifier", "barcode"))

    keys = [i for i, name in enumerate(names) if name and (i < _LEADING or named_so(name))][:_MOST_BYSTANDERS]
    starts = [i for i, name in enumerate(names) if _START.search(words_of(name))][:_MOST_BYSTANDERS]
    return sorted({*keys, *starts, *(i for i, name in enumerate(names) if words_of(name) in CAUSE_NAMES)})

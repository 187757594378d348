"""The column that identifies subjects, found by its name."""

import re
from collections.abc import Iterable

from icroc_jax.data.cells import name_key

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


def identifier_name(names: Iterable[str]) -> str | None:
    """The name that most surely is a subject's identifier, if any is."""
    bare = {name: re.sub(r"[\W_]", "", name_key(name)) for name in names}
    return next((name for pattern in _NAMES for name in bare if pattern.fullmatch(bare[name])), None)

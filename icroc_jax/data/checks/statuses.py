"""Doubts about a status column: it marks the opposite, or it has more meanings than we were told."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np

from icroc_jax.data.cells import is_missing, words_of
from icroc_jax.data.checks.codes import says_missing
from icroc_jax.data.columns import Column, cells_of, column_name, describe
from icroc_jax.data.doubts import Doubt, confirmable
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.matching import Values
from icroc_jax.data.source import Source
from icroc_jax.errors import count, listing, printable, quote
from icroc_jax.remedies import argument, as_missing, flag, setting, worded

ALIKE = 0.85  # the share of their letters that two spellings of one label have in common
FEWEST_ROWS = 10  # for a pattern in them to be no chance
LAST_SHARE = 0.1  # of the subjects: those who were followed longest
ENDS_FOLLOW_UP = 0.8  # of those: a label this common there is how follow-up ends
ENDS_RATIO = 3  # if it is this many times rarer in the earliest quarter

_CENSORING_NAME = re.compile(
    r"cnsr|(?<!un)(?<!not )(?<!non )(censor|censur|zensi)|(?<!li)cens(?![a-z])"
    r"|^(is )?(alive|living|survived|event ?free)$"
)
_CENSORING_LABEL = re.compile(
    r"^(is |right )?censor|censor(ing|ed)? (flag|indicator|variable|status|code)|censor(ing)?$"
)
_CENSORED = r"(right )?(censor|alive|living|no event|event free)"
_LEFT_THE_STUDY = re.compile(
    r"\b(censor|alive|living|event free|no event|lost|ltfu|withdr|drop\w* ?out|emigrat|moved|ongoing"
    r"|end of (study|follow)|study end|completed|in follow)"
)
_NEGATION = re.compile(r"\b(non?|not|without|w o|other|before|prior|free|un\w+)\b|\bnon")
_UNKNOWN = re.compile(r"-?9+")
_STATUS_NAME = re.compile("status|event|cnsr|cens|delta|died|dead|outcome")


def names_censoring(name: str) -> bool:
    """Whether a column's name says that it marks the censored, or the living."""
    return bool(_CENSORING_NAME.search(words_of(name)))


def first_name(source: Source, pattern: re.Pattern[str]) -> str:
    """The first of the file's columns with such a name, for a remedy to point to."""
    return next((printable(name) for name in source.column_names if pattern.search(name.casefold())), "COLUMN")


def censoring_doubt(column: ColumnLike, values: Values, argument: str) -> list[str]:
    """A doubt if the column's labels or name say that 1 is censored. It is never flipped: some use 1 for the event."""
    label = column.label if isinstance(column, Column) else ""
    words = words_of(label)
    meaning = {key: words_of(text) for key, text in zip(values.keys, values.file_labels, strict=True)}

    def says_censored(code: int) -> bool:
        in_label = re.search(rf"\b{code} (for |if |is )?{_CENSORED}", words)
        return bool(in_label or re.match(_CENSORED, meaning.get(code, "")))

    if says_censored(0):
        return []
    if says_censored(1):
        evidence = "the file's labels say that 1 is censored"
    elif names_censoring(column_name(column)):
        evidence = "its name says that it marks censoring"
    elif _CENSORING_LABEL.search(words):
        evidence = f"its label, {quote(label)}, says that it marks censoring"
    else:
        return []
    confirm = setting("event_is", 1) if argument == "event" else setting("cause_of_interest", 1)
    return [
        Doubt(
            f"{describe(column, argument)} would be read with 1 as the event, but {evidence}. If 0 is the event,"
            f" {worded('give it as censored= (--censored)', r='write it as status == 0')}; if 1 is, confirm that with"
            f" {confirm}."
        )
    ]


def says_no_event(values: Values) -> np.ndarray:
    """Which of a column's values are empty, 0, or words for having had no event."""
    words = [words_of(label or text) for text, label in zip(values.spellings, values.file_labels, strict=True)]
    worded = [text in ("no", "n", "none", "false") or _left_the_study(text) for text in words]
    return values.missing | np.array([key == 0 for key in values.keys], bool) | np.array(worded, bool)


def _left_the_study(words: str) -> bool:
    return bool(_LEFT_THE_STUDY.search(words) and not re.search("dea|died", words))


def nobody_censored(size: int, source: Source) -> list[str]:
    """Everyone may have had the event. That is doubted only by a status: one that says so, or is not in use."""
    seen = f"Nobody is censored: all {size:,} subjects have an event."
    if source.event is not None and (source.event.values or "right" not in source.columns):
        flags = worded(" (--event-is, --censored)")
        return [f"{seen} Check how the status is coded{flags}, and that the file has all its rows."]
    unused = replace(source, column_names=tuple(n for n in source.column_names if n not in source.columns.values()))
    status = first_name(unused, _STATUS_NAME)
    text = (
        f"{seen} If right is the end of follow-up for some, name the column that says who had the event with"
        f" {worded(f'--event {status} or --censored (from_intervals)', r='Surv(time, status)')}; if a code stands for"
        f" no event, {as_missing()}."
    )
    return [] if status == "COLUMN" else [confirmable(text, "events")]


def nobody_without_event(name: str, values: Values) -> str:
    """The doubt about causes among which none means no event."""
    example = ""
    if values.keys == [1, 2]:
        both = worded("--no-event 1 --cause-of-interest 2", r="no_event = 1, cause_of_interest = 2")
        example = f": for R's 1 (censored) and 2 (the event), {both}"
    return confirmable(
        f"{name} holds {listing(values.shown())} and no 0, so each would be read as an event and nobody as censored."
        f" Name the value for no event with {argument('no_event')}{example}. If everyone had an event, give"
        f" {flag('no_event', 0)}.",
        "causes",
    )


def competing_label_doubts(name: str, values: Values, codes: np.ndarray) -> Iterator[str]:
    """Values that were read as competing events, as nobody named them, but that say something else."""
    words = [words_of(label or text) for text, label in zip(values.spellings, values.file_labels, strict=True)]
    of_interest = [words[i] for i in np.flatnonzero(codes == 1)]
    for i in np.flatnonzero(codes > 1):
        value = values.spellings[i]
        seen = f"{name} holds {quote(value)} in {count(int(values.rows[i]), 'row')}, which would be a competing event"
        if values.keys[i] == 0 or _left_the_study(words[i]):
            yield confirmable(f"{seen}. {_if_no_event(value)}", "causes")
        elif any(_one_cause(words[i], other) for other in of_interest):
            yield confirmable(f"{seen}, though it reads like the event of interest. {_if_of_interest(value)}", "causes")
        elif _UNKNOWN.fullmatch(value) and value != "9":  # which often stands for other causes
            yield confirmable(
                f"{seen}. If it means unknown, censor those subjects when last known to be well. {_if_no_event(value)}",
                "causes",
            )


def unnamed_value_doubts(name: str, values: Values, event: np.ndarray, unnamed: np.ndarray) -> Iterator[str]:
    """Values that were read as no event, as nobody named them, but that say something else."""
    words = [words_of(label or text) for text, label in zip(values.spellings, values.file_labels, strict=True)]
    unassessed = np.array(
        [
            says_missing(text)
            or says_missing(label)
            or (len(words) < FEWEST_ROWS / 2 and bool(_UNKNOWN.fullmatch(text)))
            for text, label in zip(values.spellings, values.file_labels, strict=True)
        ]
    )
    confirm = f"if not, confirm that with {argument('no_event')}."
    if (unassessed & unnamed).any():
        yield Doubt(
            f"{name} holds {listing(values.shown(unassessed & unnamed))}, which would be read as no event. If it means"
            f" that a visit had no assessment, {as_missing()}; {confirm}"
        )
    for i in np.flatnonzero(unnamed):
        if any(_one_cause(words[i], words[k]) for k in np.flatnonzero(event)):
            value = values.spellings[i]
            yield Doubt(
                f"{name} holds {quote(value)} in {count(int(values.rows[i]), 'row')}, read as no event, though it reads"
                f" like the event. If it is the event too, add {flag('event_is', _as_typed(value))}; {confirm}"
            )


def ends_follow_up(left: np.ndarray, right: np.ndarray, cause: np.ndarray, names: tuple[str, ...]) -> Iterator[str]:
    """A competing event that takes nearly all who were followed longest, and few of the others, is censoring."""
    by_time = cause[np.argsort(np.where(np.isfinite(right), right, left), kind="stable")]
    last, early = by_time[-max(int(LAST_SHARE * len(cause)), 2 * FEWEST_ROWS) :], by_time[: len(cause) // 4]
    for code, label in enumerate(names[1:], start=2):
        late_share = np.mean(last == code)
        if len(early) >= FEWEST_ROWS and late_share >= max(ENDS_FOLLOW_UP, ENDS_RATIO * np.mean(early == code)):
            yield confirmable(
                f"The cause {quote(label)} would be read as a competing event, but it ends the follow-up of"
                f" {late_share:.0%} of those who were followed longest, as the end of a study does."
                f" {_if_no_event(label)}",
                "causes",
            )


def passing_states(state: np.ndarray, following: np.ndarray, names: tuple[str, ...]) -> Iterator[str]:
    """In a table of visits, a competing event that patients come back from. `following` is each visit's next state."""
    for code, label in enumerate(names[1:], start=2):
        returns = int(np.sum((state == code) & ((following == 0) | (following == 1))))
        if returns >= FEWEST_ROWS:
            yield confirmable(
                f"The state {quote(label)} would be read as a competing event, which ends a subject's history, but"
                f" {returns:,} such visits are followed by one without it. {_if_no_event(label)}"
                f" {_if_of_interest(label)}",
                "causes",
            )


def empty_columns(columns: Mapping[str, ColumnLike | None]) -> Iterator[str]:
    """A note for each column of competing events that was given, and holds nothing."""
    for role, column in columns.items():
        if column is not None and all(map(is_missing, cells_of(column, role))):
            yield (f"{describe(column, role)} is empty, so nobody had a competing event. Is it the right column?")


def _if_no_event(value: str) -> str:
    return f"If it means no event, add {flag('no_event', _as_typed(value))}."


def _if_of_interest(value: str) -> str:
    return f"If it is the event too, add {flag('cause_of_interest', _as_typed(value))}."


def _as_typed(value: str) -> str:
    return value if value.isalnum() else quote(value)


def _one_cause(words: str, of_interest: str) -> bool:
    """As "local relapse" and "relapsed" are with "relapse", and "death without relapse" and "stage 3" are not."""
    if _NEGATION.findall(words) != _NEGATION.findall(of_interest) or re.search(r"\d", words + of_interest):
        return False
    own, other = words.split(), of_interest.split()
    if len(own) == len(other):
        return all(SequenceMatcher(None, a, b).ratio() >= ALIKE for a, b in zip(own, other, strict=True))
    return set(other) < set(own) and not re.search("dea|died|mortal", " ".join(set(own) - set(other)))

"""Which rows of two tables are one patient's. A laboratory names a sample by its patient, with a prefix or a suffix."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import compress
from typing import NamedTuple

import numpy as np

from icroc_jax.data.doubts import Note, confirmable
from icroc_jax.errors import InputError, count, listing, printable, quote
from icroc_jax.remedies import argument

_ROUND_IN_R = re.compile(r"[1-9](\.[0-9]+)?e\+[01][0-9]")
_PART = re.compile(r"\d+|[^\W\d_]+")
_TCGA_KIND = re.compile(r"[-._]([01])\d(?!\d)")  # of a barcode's sample: 01 to 09 are tumours, and 10 to 19 normal
_KIND = re.compile(r"[\W_]*(\d+|[^\W\d_]+)")  # the first part of a suffix
_NORMAL = re.compile(r"(?i)[\W_]*(1\d|n|nat|norm.*|blood|ctrl|control)[\W_]*")
# This many labels, and this share, must add the same to an identifier that could be within them by chance.
FEWEST_ALIKE, LEAST_ALIKE = 3, 0.1

Names = Sequence[str] | np.ndarray


class Pairing(NamedTuple):
    place: np.ndarray  # of each wanted identifier among the known ones, or -1
    set_aside: np.ndarray  # the wanted ones that are samples with another ending
    how: str = ""  # a sentence for the account, unless they are simply alike
    doubts: tuple[str, ...] = ()


class _Sample(NamedTuple):
    """A label that holds a patient's identifier."""

    label: str
    patient: str
    prefix: str
    suffix: str

    def ends(self, ending: str) -> bool:
        """A barcode may go on after the part that tells its kind, and a laboratory may put that part first."""
        parts = _parts(ending)
        return self.label.endswith(ending) or (
            bool(parts) and parts in (_parts(self.suffix)[: len(parts)], _parts(self.prefix))
        )

    @property
    def is_uncertain(self) -> bool:
        """A bare number is found within many a label by chance, and A0B within A0B1."""
        return self.patient.isdigit() or self.prefix[-1:].isalnum() or self.suffix[:1].isalnum()


def positions_among(wanted: Names, known: Names) -> np.ndarray:
    """Where each wanted identifier stands among the known ones, which do not repeat; -1 if it is not there."""
    position = {label: index for index, label in enumerate(known)}
    # A spreadsheet turns 007 into 7, and R 100000 into 1e+05. They are one subject, unless a file tells such apart.
    by_number = {_plain_number(label): index for label, index in position.items()}
    if len(by_number) == len(position) and len(set(map(_plain_number, wanted))) == len(set(wanted)):
        return np.array([by_number.get(_plain_number(label), -1) for label in wanted], int)
    return np.array([position.get(label, -1) for label in wanted], int)


def _plain_number(label: str) -> str:
    if _ROUND_IN_R.fullmatch(label):
        return f"{Decimal(label):f}"
    return label.lstrip("0") or "0" if label.isdigit() else label


def how_many_pair(wanted: Names, known: Names) -> int:
    """The labels of either that hold an identifier of the other."""
    return len(_samples(wanted, known) or _samples(known, wanted))


def paired(wanted: Names, known: Names, choice: Callable[[str], str], ending: str | None = None) -> Pairing:
    """By their identifiers as they stand, and then by those within the other side's labels.

    Of a patient's samples, only those with the `ending` count. Without one, several are refused with the `choice`.
    """
    place, nobody = positions_among(wanted, known), np.zeros(len(wanted), bool)
    if ending is None and (place >= 0).all():
        return Pairing(place, nobody)
    alike, used = set(compress(wanted, place >= 0)), {str(known[at]) for at in place[place >= 0].tolist()}
    theirs = _samples(wanted, [label for label in known if label not in used], len(used))
    if ending is not None and any(sample.ends(ending) for sample in theirs):
        theirs, aside = [sample for sample in theirs if sample.ends(ending)], nobody
    else:
        theirs, aside = _of_others(theirs, alike), nobody if ending is None else _other_endings(wanted, known, ending)
    _refuse_several(theirs, choice)
    found = {sample.patient: sample.label for sample in theirs}
    unpaired = [label for label in wanted if label not in alike and label not in found]
    ours = _of_others(_samples(known, unpaired, len(alike)), used)
    found |= {sample.label: sample.patient for sample in ours}
    position = {label: index for index, label in enumerate(known)}
    place = np.array(
        [position[found[label]] if label in found else at for label, at in zip(wanted, place, strict=True)]
    )
    how = f" Only the samples that end in {quote(ending)} count." if ending else ""
    if samples := theirs or ours:
        example = f" (as {quote(samples[0].patient)} with {quote(samples[0].label)})"
        how = f" For {count(len(found), 'subject')}, the identifiers differ by {_added([*theirs, *ours])}.{how}"
        doubts = tuple(_only_counted(samples, example))
        return Pairing(np.where(aside, -1, place), aside, how, doubts)
    return Pairing(np.where(aside, -1, place), aside, how)


def _parts(label: str) -> tuple[str, ...]:
    return tuple(_PART.findall(label.casefold()))


def _key(parts: tuple[str, ...]) -> tuple[str, ...]:
    """Zeros may pad a whole number, but A00B is not A0B."""
    return (_plain_number(parts[0]),) if len(parts) == 1 else parts


def _samples(patients: Names, labels: Names, paired_already: int = 0) -> list[_Sample]:
    """Each label that holds one of the identifiers, whole but for letter case and punctuation."""
    by_parts = defaultdict(set)
    for patient in patients:
        by_parts[_key(_parts(patient))].add(patient)
    lengths, held = set(map(len, by_parts)) - {0}, defaultdict(list)
    for label in dict.fromkeys(labels):
        parts, spans = _parts(label), [part.span() for part in _PART.finditer(label)]
        for first, last in ((first, first + length) for length in lengths for first in range(len(spans) - length + 1)):
            if len(named := by_parts.get(_key(parts[first:last]), ())) == 1:
                held[label].append(_Sample(label, min(named), label[: spans[first][0]], label[spans[last - 1][1] :]))
    alike = Counter((sample.prefix, sample.suffix) for samples in held.values() for sample in samples)
    fewest, found = max(FEWEST_ALIKE, LEAST_ALIKE * min(len(by_parts), len(labels) + paired_already)), []
    for label, samples in held.items():
        samples = [each for each in samples if not each.is_uncertain or alike[each.prefix, each.suffix] >= fewest]
        # One that lies within another is only a part of it, as K1 is of K1-2.
        widest = [each for each in samples if not any(_is_within(each, other) for other in samples)]
        if len({each.patient for each in widest}) > 1:
            raise InputError(
                f"{quote(label)} holds the identifiers {listing(each.patient for each in widest)}, so it may be either"
                " subject's. Spell the identifiers alike in both tables."
            )
        found += widest[:1]
    return found


def _is_within(one: _Sample, other: _Sample) -> bool:
    return one != other and len(one.prefix) >= len(other.prefix) and len(one.suffix) >= len(other.suffix)


def _of_others(samples: list[_Sample], paired_already: set[str]) -> list[_Sample]:
    """What is added to the identifier of one who has a label of its own marks another kind of sample, or a control."""
    other_kinds = {(sample.prefix, sample.suffix) for sample in samples if sample.patient in paired_already}
    return [sample for sample in samples if (sample.prefix, sample.suffix) not in other_kinds]


def _other_endings(wanted: Names, known: Names, ending: str) -> np.ndarray:
    aside = np.array([not label.endswith(ending) for label in wanted])
    if aside.all():
        shown = listing([*dict.fromkeys(known)][-3:])
        raise InputError(
            f"No subject's sample ends in {quote(ending)}, as {argument('samples')} asks. There are {shown}."
        )
    return aside


def _refuse_several(samples: list[_Sample], choice: Callable[[str], str]) -> None:
    suffixes = Counter(sample.suffix for sample in samples)
    several = [patient for patient, times in Counter(sample.patient for sample in samples).items() if times > 1]
    if several:
        labels = listing((sample.label for sample in samples if sample.patient == several[0]), 4)
        problem = f"There are several samples for {count(len(several), 'subject')}, such as {labels}."
    elif len({kind[1] for suffix in suffixes if (kind := _TCGA_KIND.match(suffix))}) > 1:
        problem = f"The samples end in {listing(suffixes, 4)}, which in a barcode mark both tumours and normal tissue."
    else:
        return
    kinds = Counter(kind[0] if (kind := _KIND.match(sample.suffix)) else sample.suffix for sample in samples)
    kinds = next((each for each in (kinds, suffixes) if len(each) > 1), Counter(sample.prefix for sample in samples))
    raise InputError(f"{problem} {choice(likeliest_ending(kinds))}")


def likeliest_ending(kinds: Counter[str]) -> str:
    """The commonest that does not read like normal tissue."""
    return printable(max(kinds, key=lambda kind: (bool(kind), not _NORMAL.fullmatch(kind), kinds[kind])))


def _added(samples: list[_Sample]) -> str:
    """In words that name nobody."""
    kinds = {"prefix": {sample.prefix for sample in samples}, "suffix": {sample.suffix for sample in samples}}
    found = [
        f"the {kind} {listing(sorted(texts - {''}))}" if len(texts) <= FEWEST_ALIKE < len(samples) else f"a {kind}"
        for kind, texts in kinds.items()
        if any(texts)
    ]
    return " and ".join(found) or "their punctuation or letter case"


def _only_counted(samples: list[_Sample], example: str) -> Iterator[Note]:
    """R calls nameless columns V1, V2 and so on, and a laboratory may number its samples as they come."""
    if len(samples) > 1 and [sample.patient.lstrip("0") for sample in samples] == [
        str(n + 1) for n in range(len(samples))
    ]:
        yield confirmable(
            f"The subjects would be paired by the numbers within some labels{example}, which only count them. If those"
            " are not their identifiers, the wrong subjects are paired.",
            "samples",
        ).hiding(example)

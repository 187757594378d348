"""Each kind of misreading under random names, codes and labels: read rightly, or doubted with a remedy that works."""

import re
import shlex
import string

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import icroc_jax as icroc
from icroc_jax.analysis.sample import Given, prepare
from icroc_jax.cli.arguments import parser
from icroc_jax.cli.inputs import load
from icroc_jax.data.doubts import Doubt
from icroc_jax.data.risks import risk_columns

N = 240
pytestmark = pytest.mark.parametrize("seed", range(6))


class Study:
    """A cohort with exact times, whose columns get random names when it is written."""

    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.names = {}
        self.marker = self.rng.normal(size=N).round(3)
        self.onset = np.ceil(400 * self.rng.exponential(size=N) * np.exp(-0.9 * self.marker))
        self.end = np.ceil(self.rng.uniform(300, 1200, N))
        self.event, self.time = self.onset <= self.end, np.minimum(self.onset, self.end)
        self.right = np.where(self.event, self.time, np.inf)
        self.who = np.array([f"{self.word()}{i}" for i in range(N)])
        self.rows = pd.DataFrame({"who": self.who, "time": self.time, "event": 1 * self.event, "marker": self.marker})

    def word(self):
        return "q" + "".join(self.rng.choice(list(string.ascii_lowercase[9:]), 6))

    def __getitem__(self, column):
        return self.names.setdefault(column, self.word())

    def write(self, frame, name="main.csv"):
        frame.rename(columns={column: self[column] for column in frame}).to_csv(self.folder / name, index=False)
        return self.folder / name

    def read(self, frame, flags, horizon=365):
        """The sample in the file's order, and the doubts. `flags` names columns in braces."""
        flags = shlex.split(flags.format_map(self))
        data = load(parser().parse_args(["auc", str(self.write(frame)), "--marker", self["marker"], *flags]))
        sample, notes = prepare(Given.of(times=horizon, **data))
        order = np.argsort(sample.position)
        (marker,) = sample.markers.values()
        found = pd.DataFrame({"left": sample.left, "right": sample.right, "cause": sample.cause, "marker": marker})
        return found.iloc[order], " ".join(n for n in (*sample.source.warnings, *notes) if isinstance(n, Doubt))

    def settled(self, frame, flags, **expected):
        found, doubts = self.read(frame, flags)
        assert doubts == ""
        for name, values in expected.items():
            assert_allclose(found[name], values, rtol=1e-12, err_msg=name)


@pytest.fixture
def study(seed, tmp_path):
    return Study(seed, tmp_path)


UNDATED = "--layout time-event --time {time} --event {event}"
TIME_EVENT = f"{UNDATED} --exact"


def scanned(study):
    """Scans that drift and are missed, and deaths between them."""
    rng, gap = study.rng, study.rng.choice([56, 63, 84, 91])
    scans = (gap * np.arange(1, 25) + rng.integers(-6, 7, (N, 24))).astype(float)
    scans[(rng.random(scans.shape) < 0.05) | (scans > study.end[:, None])] = np.nan
    found = np.where(scans >= study.onset[:, None], scans, np.inf).min(axis=1)
    right = np.where(study.event & (rng.random(N) < 0.15), study.onset, found)
    left = np.where(scans < right[:, None], scans, 0).max(axis=1)
    table = pd.DataFrame({"who": np.repeat(study.who, 24), "day": scans.ravel(), "kind": "scan"})
    table = table[table.day <= np.repeat(right, 24)]
    return (
        gap,
        left,
        right,
        study.rows.assign(time=np.where(np.isinf(right), left, right), event=np.isfinite(right)),
        table,
    )


def test_dates_of_detection(study):
    gap, left, right, rows, scans = scanned(study)
    doubt = study.read(rows, UNDATED)[1]
    assert "--assessments" in doubt and "--visit-every" in doubt
    doubt = study.read(rows.assign(end=right), "--left {time} --right {end}")[1]
    assert float(re.search(r"every (\d+)", doubt)[1]) == pytest.approx(gap, rel=0.05)
    study.settled(rows, f"{UNDATED} --exact", left=rows.time, right=right)
    planned = np.where(rows.event, gap * np.maximum(np.ceil(rows.time / gap - 0.25) - 1, 0), left)
    study.settled(rows, f"{UNDATED} --visit-every {gap}", left=planned, right=right)
    assert "horizons' unit" in study.read(rows, f"{UNDATED} --visit-every {gap / 7}")[1]

    others = scans.sample(frac=0.5, random_state=0).assign(kind="weight", day=lambda d: d.day - 20)
    strays = [scans[:5], scans[:4].assign(who="stranger"), scans[:3].assign(day=np.nan), scans[:6].assign(day=5000)]
    path = study.write(pd.concat([scans, others, *strays]).sample(frac=1, random_state=0), "scans.csv")
    flags = f"{UNDATED} --subject {{who}} --assessments {path} --assessment-time {{day}}"
    assert f"--assessments-where {study['kind']}=" in study.read(rows, flags)[1]
    study.settled(rows, flags + " --assessments-where {kind}=scan", left=left, right=right)
    for days in (scans.day - 1, scans.day / 30, scans.day * 30):
        study.write(scans.assign(day=days), "scans.csv")
        assert "--assessment-time" in study.read(rows, flags)[1]


def test_assessments_with_dates(study):
    _, left, right, rows, scans = scanned(study)
    start = pd.Series(pd.Timestamp("2019-01-01") + pd.to_timedelta(study.rng.integers(0, 700, N), "D"), study.who)
    rows = rows.assign(start=start.values, time=start.values + pd.to_timedelta(rows.time, "D"))
    dates = start[scans.who].values + pd.to_timedelta(scans.day, "D")
    path = study.write(scans.assign(day=dates), "scans.csv")
    flags = f"{UNDATED} --subject {{who}} --assessments {path} --assessment-time {{day}} --origin {{start}}"
    study.settled(rows, f"{flags} --unit weeks", left=left / 7, right=right / 7)


@pytest.mark.parametrize("differs", ["nothing", "marker", "outcome"])
@pytest.mark.parametrize("yearly", [False, True])
def test_rows_that_are_not_subjects(study, differs, yearly):
    rows = study.rows.assign(time=365 * np.ceil(study.time / 365)) if yearly else study.rows
    kinds = [study.word() for _ in range(3)]
    changes = {"marker": {"marker": study.marker + 0.0005}, "outcome": {"time": rows.time.values[::-1]}, "nothing": {}}
    extra = [
        rows.assign(kind=kind, **changes[differs]).sample(frac=0.6, random_state=k) for k, kind in enumerate(kinds)
    ]
    stacked = pd.concat([rows.assign(kind=kinds[0]), *extra[1:]])
    doubt = study.read(stacked, f"{TIME_EVENT} --exact")[1]
    assert f"rows hold {N} subjects" in doubt and f"--where {study['kind']}=" in doubt
    study.settled(stacked, f"{TIME_EVENT} --exact --where {{kind}}={kinds[0]}", left=rows.time, marker=study.marker)


@pytest.mark.parametrize("differs", [False, True])
def test_repeated_rows_without_any_identifier(study, differs):
    rows = study.rows.drop(columns="who")
    again = rows.assign(marker=study.marker + 0.0005) if differs else rows[:60]
    assert "--cluster" in study.read(pd.concat([rows, again]), TIME_EVENT)[1]


def test_a_row_of_totals(study):
    table = pd.DataFrame({"left": 365 * (study.time // 365), "marker": study.marker.round() + 4})
    table = table.assign(right=np.where(study.event, table.left + 365, np.inf)).value_counts().reset_index(name="n")
    flags = "--left {left} --right {right} --count {n}"
    totals = pd.DataFrame({"n": [N], "marker": study.rng.choice([1, table.marker.sum()])})
    assert f"line {len(table) + 2}, the sum of all" in study.read(pd.concat([table, totals]), flags)[1]
    study.settled(table, flags, marker=np.repeat(table.marker, table.n))


def test_a_status_with_more_meanings(study):
    rng = study.rng
    early, late, other, gone = (study.word() for _ in range(4))
    kind = np.where(study.event, rng.integers(0, 3, N), 3 + (rng.random(N) < 0.2))
    cause = np.array([1, 1, 2, 0, 0])[kind]
    flags = "--layout time-event --exact --time {time} --cause {status}"
    named = f"{flags} --cause-of-interest {early} --cause-of-interest {late} --no-event {gone}"

    def coded(*labels):
        return study.rows.assign(status=np.array(labels)[kind])

    study.settled(coded(early, late, other, rng.choice(["Alive", "censored", "none"]), gone), named, cause=cause)
    assert (
        "--no-event 'Lost to follow-up'" in study.read(coded(early, late, other, gone, "Lost to follow-up"), named)[1]
    )
    rows = coded("Relapse", "local relapse", "death without relapse", "none", "none")
    doubt = study.read(rows, f"{flags} --cause-of-interest relapse")[1]
    assert "--cause-of-interest 'local relapse'" in doubt and "without" not in doubt
    code = rng.choice([7, 9, 99])
    assert "--no-event 0" in study.read(coded(1, 1, 2, 0, code), f"{flags} --no-event {code}")[1]
    study.settled(coded(1, 1, 2, 0, code), f"{flags} --no-event {code} --no-event 0", cause=cause)


def test_a_label_that_ends_the_follow_up(study):
    closed, gone, ill = (study.word() for _ in range(3))
    status = np.where(study.onset <= 900, np.where(study.rng.random(N) < 0.8, ill, gone), closed)
    rows = study.rows.assign(time=np.minimum(study.onset, 900), status=status)
    flags = (
        f"--layout time-event --exact --time {{time}} --cause {{status}} --cause-of-interest {ill} --no-event {gone}"
    )
    assert f"--no-event {closed}" in study.read(rows, flags)[1]
    study.settled(rows, f"{flags} --no-event {closed}", cause=status == ill)


def test_several_states_of_a_visit_are_the_event(study):
    days = np.tile(np.arange(0, 1000, 200.0), N)
    onset = np.repeat(study.onset, 5)
    well, mild, severe = study.rng.permutation([1, 2, 3])
    state = np.where(days < onset, well, study.rng.choice([mild, severe], 5 * N))
    rows = pd.DataFrame(
        {"who": np.repeat(np.arange(N), 5), "day": days, "state": state, "marker": np.repeat(study.marker, 5)}
    )
    flags = f"--layout visits --subject {{who}} --time {{day}} --cause {{state}} --no-event {well}"
    flags += f" --cause-of-interest {mild}"
    assert f"--cause-of-interest {severe}" in study.read(rows, flags)[1]
    right = np.where(study.onset <= 800, 200 * np.ceil(study.onset / 200), np.inf)
    study.settled(rows, f"{flags} --cause-of-interest {severe}", right=right, cause=study.onset <= 800)


@pytest.mark.parametrize(
    "codes", [(88, 95, 96, 97, 98), (-1, -2), (-3,), (-7, -8, -9), (61, 62, 63), (993, 994, 995, 996)]
)
def test_codes_for_why_a_marker_is_missing(study, codes):
    score = np.clip(np.round(12 + 3.5 * study.marker), 0, 24)
    coded = study.rng.random(N) < 0.12
    rows = study.rows.assign(marker=np.where(coded, study.rng.choice(codes, N), score))
    remedy = " ".join(re.findall(r"--missing '[^']+'", study.read(rows, TIME_EVENT)[1]))
    study.settled(rows, f"{TIME_EVENT} {remedy}", marker=score[~coded])


def test_a_placeholder_date(study):
    start = pd.Timestamp("2008-01-01") + pd.to_timedelta(study.rng.integers(0, 4000, N), "D")
    left = np.where(study.event, study.time // 2, study.time)
    dates = {name: start + pd.to_timedelta(days, "D") for name, days in {"left": left, "right": study.time}.items()}
    placeholder = pd.Timestamp(f"{study.rng.integers(2030, 2040)}-12-31")
    rows = study.rows.assign(start=start, left=dates["left"], right=dates["right"].where(study.event, placeholder))
    flags = "--left {left} --right {right} --origin {start} --unit days"
    (remedy,) = re.findall(r"--missing '[^']+'", study.read(rows, flags)[1])
    study.settled(rows, f"{flags} {remedy}", left=left, right=study.right)
    flags = "--layout time-event --time {right} --event {event} --origin {start} --unit days"
    assert "write the end of follow-up" in study.read(rows, flags)[1]


def test_round_off(study):
    steps = np.ceil(study.time / 100)
    unit = study.rng.choice([0.1, 0.7, 1 / 3, 1 / 12])
    entry = study.rng.uniform(40, 80, N).round(1)
    left, right = (entry + steps * unit) - entry, np.float32(steps * unit).astype(float)
    rows = study.rows.assign(left=left, right=np.where(study.event, right, np.inf))
    horizon = float(f"{3 * unit:.12g}")
    found, _ = study.read(rows, "--left {left} --right {right} --exact", horizon)
    assert_array_equal(found.left == found.right, study.event)
    assert_array_equal(found.right <= horizon, study.event & (steps <= 3))
    assert_array_equal(found.left >= horizon, steps >= 3)
    found, _ = study.read(
        rows.assign(right=np.where(study.event, steps * unit, np.inf)), "--left {left} --right {right}"
    )
    assert found.left.nunique() == len(set(steps))


def test_a_row_before_the_first_assessment(study):
    lead, days = study.rng.integers(5, 45, N), np.tile([np.nan, 0, 365, 730, 1095], N)
    start = np.repeat(pd.Timestamp("2015-01-01") + pd.to_timedelta(study.rng.integers(0, 900, N), "D"), 5)
    onset = study.onset - 60
    date = start + pd.to_timedelta(np.where(np.isnan(days), -np.repeat(lead, 5), days), "D")
    ill = np.where(np.isnan(days), np.nan, days >= np.repeat(onset, 5))
    rows = pd.DataFrame({"who": np.repeat(np.arange(N), 5), "date": date, "start": start, "ill": ill})
    rows["marker"] = np.repeat(study.marker, 5)
    flags = "--layout visits --subject {who} --time {date} --event {ill} --unit days"
    assert "--origin" in study.read(rows, flags)[1]
    study.settled(rows, flags + " --origin {start}", marker=study.marker[onset > 0])
    study.settled(rows.assign(ill=np.where(days == 0, np.nan, ill))[days >= 0], flags, marker=study.marker)


def test_dated_deaths_with_no_day_of_contact(study):
    contact = np.where(
        study.rng.random(N) < study.rng.uniform(0.3, 0.7), np.nan, study.time - study.rng.uniform(0, 90, N)
    )
    rows = study.rows.assign(left=np.where(study.event, np.maximum(contact.round(), 0), study.time))
    rows["right"] = np.where(study.event, study.time, np.nan)
    assert "--exact" in study.read(rows, "--left {left} --right {right}")[1]
    study.settled(rows, "--left {left} --right {right} --exact", left=study.time, right=study.right)


def test_flags_of_y_or_nothing(study):
    def flag(yes):
        return np.where(yes, study.rng.choice(["Y", "yes", "y"]), "")

    rows = study.rows.assign(event=flag(study.event), censored=flag(~study.event), marker=flag(study.marker > 0))
    study.settled(rows, TIME_EVENT, right=study.right, marker=study.marker > 0)
    study.settled(rows, "--layout time-event --exact --time {time} --censored {censored}", right=study.right)
    unknown = rows.assign(event=rows.event.mask(rows.index == 0, "UNK"))
    with pytest.raises(icroc.InputError, match="is missing in line 2\\."):
        study.read(unknown, f"{TIME_EVENT} --missing UNK")
    ones = study.rows.assign(event=np.where(study.event, 1, np.nan))
    assert "--no-event ''" in study.read(ones, TIME_EVENT)[1]
    study.settled(ones, f"{TIME_EVENT} --no-event ''", right=study.right)

    died = study.rng.random(N) < 0.5
    last = study.time + np.where(died, 50, 100) * study.rng.random(N)
    for coded in (flag(died), np.where(died, "1:DECEASED", "0:LIVING"), np.where(died, "Dead", "Alive")):
        flags = TIME_EVENT + " --last-time {last} --died {died}"
        study.settled(rows.assign(last=last, died=coded), flags, cause=np.where(study.event, 1, 2 * died))

    days = np.tile(np.arange(0, 1000, 200.0), N)
    right = np.where(study.onset <= 800, 200 * np.ceil(study.onset / 200), np.inf)
    visits = pd.DataFrame({"who": np.repeat(np.arange(N), 5), "day": days, "ill": flag(days == np.repeat(right, 5))})
    visits["marker"] = flag(np.repeat(study.marker > 0, 5) & (days == 0))
    flags = "--layout visits --subject {who} --time {day} --event {ill}"
    study.settled(visits, flags, left=np.minimum(right - 200, 800), right=right, marker=study.marker > 0)


@pytest.mark.parametrize("layout", [icroc.from_time_event, icroc.from_intervals, icroc.from_current_status])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_marker_in_another_order(study, layout, labelled):
    rows = study.rows.assign(right=study.right).set_index("who" if labelled else np.arange(N))
    dated = {"exact": True} if layout is icroc.from_time_event else {}
    data = layout(rows.time, rows.right if layout is icroc.from_intervals else rows.event, **dated)

    def paired(marker):
        sample, notes = prepare(Given.of(data.left, data.right, marker))
        return sample.markers["marker"][np.argsort(sample.position)], " ".join(notes)

    marker, note = paired(rows.marker.sample(frac=1, random_state=0))
    assert_array_equal(marker, study.marker)
    assert "paired by label" in note
    assert paired(rows.marker)[1] == paired(rows.marker.reset_index(drop=True))[1] == ""

    shuffled = rows.sample(frac=1, random_state=0)
    data = icroc.from_time_event(shuffled.time, shuffled.event, exact=True)
    marker, note = paired(shuffled.marker.reset_index(drop=True))  # as a model's predictions come
    assert_array_equal(marker, shuffled.marker)
    assert ("paired by position" in note) != labelled


def test_risks_that_are_named_by_their_horizons(study):
    horizons = np.array([200.0, 400.0, 600.0])
    form = study.rng.choice(["{:g}", "risk_{:g}", "t={:.1f}"])
    risks = pd.DataFrame({form.format(t): -np.expm1(-t / 400 * np.exp(0.9 * study.marker)) for t in horizons})
    mixed = risks.iloc[:, study.rng.permutation(3)]
    for given in ({"model": mixed}, mixed):
        models, doubts = risk_columns(given, horizons[[2, 0]], N)
        assert_array_equal(*models.values(), risks.T.values[[2, 0]])
        assert doubts == []
    assert "in that order" in risk_columns({"m": risks.set_axis([3, 1, 2], axis=1)}, horizons, N)[1][0]
    assert risk_columns({"m": risks.set_axis([1, 2, 3], axis=1)}, horizons, N)[1] == []
    for turned in (risks.T.values, {"model": risks.T}, risks.T):
        with pytest.raises(icroc.InputError, match="transpose"):
            icroc.validate(study.time, study.right, turned, horizons)
    with pytest.raises(icroc.InputError, match="transpose"):
        icroc.evaluate(study.time, study.right, risks.T)


def test_a_long_screening_window_before_frequent_scans(study):
    lead = study.rng.integers(7, 28, N) if study.rng.random() < 0.5 else np.full(N, 21)
    days = np.column_stack([np.zeros(N), lead[:, None] + 42.0 * np.arange(8)])
    ill = np.where(days == 0, np.nan, days - lead[:, None] >= study.onset[:, None])
    rows = pd.DataFrame(
        {"who": np.repeat(np.arange(N), 9), "day": days.ravel(), "ill": ill.ravel(), "start": np.repeat(lead, 9)}
    )
    rows["marker"] = np.where(rows.day == 0, np.repeat(study.marker, 9), np.nan)
    flags = "--layout visits --subject {who} --time {day} --event {ill}"
    assert "--origin" in study.read(rows, flags, 200)[1]
    assert_array_equal(study.read(rows, flags + " --origin {start}", 200)[0].marker, study.marker)


def test_more_values_that_mean_something_else(study):
    second = study.event & (study.rng.random(N) < 0.3)
    rows = study.rows.assign(
        event=np.where(second, "Progression (clinical)", np.where(study.event, "Progression", "No progression"))
    )
    assert "add --event-is 'Progression (clinical)'" in study.read(rows, f"{TIME_EVENT} --event-is progression")[1]
    rows = study.rows.assign(event=np.where(second, 99, study.event))
    assert "'99'" in study.read(rows, f"{TIME_EVENT} --event-is 1")[1]
    assert "'99'" in study.read(rows, "--layout time-event --exact --time {time} --cause {event}")[1]
    rows = study.rows.assign(marker=np.where(np.arange(N) < 5, 0, 27 + 3 * study.marker))
    assert f"--missing '{study['marker']}=0'" in study.read(rows, TIME_EVENT)[1]


def test_subtotals(study):
    table = pd.DataFrame({"left": 365 * (1 + study.time // 365), "marker": study.marker.round()})
    table = table.assign(right=np.where(study.event, table.left + 365, np.inf)).value_counts().reset_index(name="n")
    rows = pd.concat([table, table.groupby("marker", as_index=False).n.sum()])
    assert "subtotals" in study.read(rows, "--left {left} --right {right} --count {n}")[1]


@pytest.mark.parametrize("digits", [0, 1])
def test_a_covariate_behind_the_marker_is_no_identifier(study, digits):
    age = (60 + 10 * study.marker).round(digits)
    study.settled(study.rows.drop(columns="who").assign(age=age, marker=1 * (age > 60)), TIME_EVENT, marker=age > 60)


def test_bounds_in_another_unit_keep_their_labels(study):
    data = icroc.from_time_event(study.rows.time, study.rows.event, exact=True)
    for left, right in ((data.left / 7, data.right / 7), (data.left.copy(), data.right.copy())):
        sample, _ = prepare(Given.of(left, right, study.rows.marker.sample(frac=1, random_state=0)))
        assert_array_equal(sample.markers["marker"][np.argsort(sample.position)], study.marker)

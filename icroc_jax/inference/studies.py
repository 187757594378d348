"""Simulated studies as lanes of the engine: each is drawn, fitted and given its interval within a program."""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import limits
from icroc_jax.errors import InputError, kind_of, listing
from icroc_jax.inference.engine.draws import key_of
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import FINEST_IN_FLOAT32, Effort, run
from icroc_jax.inference.estimate_auc import AucChoices, AucEstimate, Varied, varied, with_interval
from icroc_jax.inference.sampling import RowSampling, sampling_of
from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.kernels.programs import LIGHTLY_OPTIMISED, Part, cast, computed, on_cpu, precision, program
from icroc_jax.kernels.snapshots import snapshot
from icroc_jax.models.designs import as_subjects, traced_design
from icroc_jax.sieve.building import Sieve
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack
from icroc_jax.sieve.stacking import without_padding
from icroc_jax.solver.terms import FitOptions

Draw = Callable[[Array], Any]
Advance = Callable[[int], None]

COLUMNS, FURTHER_COLUMNS = ("left", "right", "marker"), ("cause", "weights", "cluster", "strata")
FITS_WITH_TERMS = 50  # replicates that take about as long as a sample with a penalty or a constraint


def keys_of(words: AnyArray, number: AnyArray) -> Array:
    """A study's two keys: for its data, and for its resamples."""
    return jax.random.split(key_of(words, number))


class Studies(Part):
    """Those that a function of the user's draws from one key."""

    draw: Partial  # from a key's two words to the columns, by name
    key: AnyArray
    sieve: Sieve
    causes: int = field(metadata={"static": True})

    def problem(self, number: Array) -> Problem:
        for_data, for_resamples = keys_of(self.key, number)
        columns = cast(self.draw(jax.random.key_data(for_data)), float)
        subjects, _ = as_subjects(columns["left"], columns["right"], columns["marker"], columns.get("cause"))
        design = traced_design(subjects, sieve=self.sieve, causes=self.causes)
        weights, cluster, strata = map(columns.get, ("weights", "cluster", "strata"))
        sampling = sampling_of(design, weights, cluster, strata, for_resamples)
        return Problem(design, sampling.weights, given=(sampling,))


def drawing(draw: Draw) -> tuple[Partial, dict[str, Any]]:
    """The user's function as it is now, in the caller's precision; and the shapes of the columns that it gives."""
    if not callable(draw):
        raise InputError(f"draw must be a JAX function from a key to (left, right, marker), not {kind_of(draw)}.")

    def of_words(words: Array) -> dict[str, Array]:
        return _by_name(draw(jax.random.wrap_key_data(words, impl="threefry2x32")))

    try:
        with precision(jax.dtypes.canonicalize_dtype(float)):
            (traced, shapes), (again, _) = (snapshot(partial(of_words), np.zeros(2, np.uint32)) for _ in range(2))
    except TypeError as error:  # as JAX's own errors are
        raise InputError(
            "draw must be a JAX function of one key, such as lambda key: icroc.simulate(300, rng=key)[:3]. Draw with"
            f" jax.random, and not with NumPy. Yours raised: {str(error).splitlines()[0]}"
        ) from error
    pairs = zip(jax.tree.leaves(traced), jax.tree.leaves(again), strict=False)
    if any(isinstance(one, np.ndarray) and one.tobytes() != np.asarray(other).tobytes() for one, other in pairs):
        raise InputError(
            "draw gives other data for the same key. Draw all of them with jax.random, and none with NumPy."
        )
    if len({column.shape for column in shapes.values()}) > 1 or shapes["left"].ndim != 1:
        given = ", ".join(f"{name} {column.shape}" for name, column in shapes.items())
        raise InputError(f"draw must give vectors of one length, but gave {given}.")
    limits.require("subjects", shapes["left"].size, limits.SUBJECTS, "Draw fewer.")
    return traced, shapes


def _by_name(drawn: object) -> dict[str, Array]:
    if hasattr(drawn, "_fields") and set(COLUMNS) <= set(drawn._fields):  # as `simulate` gives
        drawn = {name: getattr(drawn, name) for name in (*COLUMNS, *FURTHER_COLUMNS) if name in drawn._fields}
    elif isinstance(drawn, tuple | list) and len(drawn) == len(COLUMNS):
        drawn = dict(zip(COLUMNS, drawn, strict=True))
    if not isinstance(drawn, Mapping) or not set(COLUMNS) <= set(drawn) <= {*COLUMNS, *FURTHER_COLUMNS}:
        raise InputError(
            f"draw must give (left, right, marker), or a dict of those and any of {listing(FURTHER_COLUMNS)}."
        )
    return {name: jnp.asarray(column) for name, column in drawn.items() if column is not None}


def estimates(
    studies: Studies, count: int, times: np.ndarray, choices: AucChoices, options: FitOptions, advance: Advance | None
) -> AucEstimate:
    """`estimate_auc` of each, with a first axis of studies."""
    found = AucEstimate(*np.full((len(AucEstimate._fields), count, len(times)), np.nan))
    numbers = np.arange(count, dtype=np.int32)
    nested = choices.resamples + (FITS_WITH_TERMS if options.terms else 0)
    effort = Effort(FINEST_IN_FLOAT32, width=len(times), nested=nested)

    def analyse(reader: _Reader, wanted: np.ndarray, advance: Advance | None) -> None:
        lanes = run(
            Partial(Studies.problem, studies),
            Partial(_Reader.read, reader),
            numbers,
            effort=effort._replace(advance=advance),
            wanted=wanted,
        )
        for whole, part in zip(found, lanes.values, strict=True):
            whole[wanted] = part.T[wanted]

    for shape, wanted in _by_shape(studies, numbers, options):
        terms = _captured(options, studies, shape, numbers[wanted][0])
        # With terms, the further readings of a thin horizon cost little beside the fits, and less than a compilation.
        reader = _Reader(choices, times, terms, shape, of_thin=bool(options.terms))
        analyse(reader, wanted, advance)
        thin = wanted & np.any((found.thin == 1) & (found.converged == 1), axis=1)
        if thin.any() and not reader.of_thin:
            analyse(replace(reader, of_thin=True), thin, None)
    return found._replace(thin=found.thin == 1, converged=found.converged == 1)


def paired_replicates(studies: Studies, count: int, time: float, choices: AucChoices, advance: Advance) -> Varied:
    """What each one's interval is formed from, with a first axis of studies.

    Rows are resampled by their place, so the replicates of studies that differ only in their marker are paired.
    """
    effort = Effort(FINEST_IN_FLOAT32, nested=choices.resamples, advance=advance)
    reader, numbers = Partial(_varied_by_place, choices, np.array([time], float)), np.arange(count, dtype=np.int32)
    lanes = run(Partial(Studies.problem, studies), reader, numbers, effort=effort)
    found = jax.tree.map(lambda leaf: np.asarray(leaf[0].T, float), lanes.values)
    return found._replace(thin=found.thin == 1, converged=found.converged == 1)


def _varied_by_place(
    choices: AucChoices, times: Array, params: Params, design: Design, weights: Array, sampling: RowSampling
) -> Varied:
    by_place = sampling._replace(unit=jnp.arange(design.size))
    return varied(choices, design, by_place, times, FitOptions(), pack(params))


class _Reader(Part):
    choices: AucChoices
    times: AnyArray
    options: FitOptions
    shape: tuple[int, int] | None = field(metadata={"static": True})  # of the bases, where knots may have merged
    of_thin: bool = field(metadata={"static": True})  # whether it reads as `evaluate` does, thin horizons and all

    def read(self, params: Params, design: Design, weights: Array, sampling: RowSampling) -> AucEstimate:
        """The engine has found the plain fit. One with terms is made here, as replicates need its multipliers too.

        So is one with a thin horizon: many fits may be equally likely, and other steps would end at another of them.
        """
        design = design if self.shape is None else without_padding(design, self.shape)
        theta = None if self.of_thin else pack(params)
        return with_interval(self.choices, design, sampling, self.times, self.options, theta, self.of_thin)


def _by_shape(studies: Studies, numbers: np.ndarray, options: FitOptions) -> list[tuple[Any, np.ndarray]]:
    """Which studies have each number of bases. A term would take those that merged knots leave empty for real ones."""
    if not options.penalised_or_constrained:
        return [(None, np.ones(len(numbers), bool))]
    bases = computed(_bases_in_use, studies, numbers, compiling=LIGHTLY_OPTIMISED if on_cpu() else ())
    return [(tuple(shape.tolist()), np.all(bases == shape, axis=1)) for shape in np.unique(bases, axis=0)]


@program
def _bases_in_use(studies: Studies, numbers: Array) -> Array:
    return jax.lax.map(lambda number: studies.problem(number).own_design.bases_in_use, numbers)


def _captured(options: FitOptions, studies: Studies, shape: tuple[int, int] | None, number: int) -> FitOptions:
    if shape is None:
        return options
    design = without_padding(computed(_design_of, studies, number, compiling=LIGHTLY_OPTIMISED), shape)
    with precision(np.float64):
        return options.captured(design)


@program
def _design_of(studies: Studies, number: Array) -> Design:
    return studies.problem(number).own_design

"""Competing events: a block of γ for each cause, on one simplex with ω.

An event's row draws on its own cause's block alone, and a censored row on all of them.
"""

from dataclasses import field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from icroc_jax.defaults import UNNAMED_CAUSES
from icroc_jax.errors import listing, quote
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace
from icroc_jax.models.outcome_model import Fitter, Horizons, OutcomeModel, Request, Wording
from icroc_jax.models.plain import probability_by
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta

_READINGS = {
    "interval": "A competing event is taken to lie between the last clear visit and its recorded time. ",
    "exact": "A competing event is taken at its recorded time. ",
    None: "",
}


class Competing(OutcomeModel):
    causes: int = field(metadata={"static": True})

    @classmethod
    def refining(cls, inner: OutcomeModel, request: Request) -> OutcomeModel:
        return cls(inner, len(request.cause_names)) if len(request.cause_names) > 1 else inner

    def design(self, subjects: Subjects, sieve: Sieve, fit: Fitter | None = None) -> Design:
        design = self.inner.design(subjects, sieve, fit)
        return self.in_blocks(design, design.at_slots(subjects.cause))

    def in_blocks(self, design: Design, cause: Numbers) -> Design:
        """A design of one event, as one of several causes."""
        time_factor = by_cause(design.time_factor, cause, self.causes)
        model = replace(self, inner=design.model)
        return replace(design, time_factor=time_factor, cause=cause.astype(np.int32), causes=self.causes, model=model)

    def status(self, theta: Theta, design: Design, horizons: Horizons, controls: str) -> tuple[Array, Array]:
        case, control = self.inner.status(theta, design, horizons, controls)
        if controls == "event_free":
            control -= sum(probability_by(horizons, cause, theta, design) for cause in range(2, self.causes + 1))
        return case, jnp.where(control < 0, 0, control)

    def known(self, design: Design, horizons: Horizons, controls: str) -> tuple[Any, Any, Any]:
        case, clear, nobody = self.inner.known(design, horizons, controls)
        if controls == "event_free":
            return case, clear, horizons.passed & (design.cause > 1)
        return case, clear | (design.cause > 1), nobody  # a competing event makes a control, whenever it came

    def words(self, request: Request) -> Wording:
        interest, *competing = request.cause_names
        own = others = ""
        if request.cause_names != UNNAMED_CAUSES:
            own, others = f" (cause {quote(interest)})", f" ({listing(competing)})"
        controls = {
            "all": "everyone else, including those who had a competing event",
            "event_free": "only those free of any event",
        }
        caveat = (
            f"{_READINGS[request.competing_reading]}Anyone who had the event of interest unseen, before a competing"
            " event, is not counted as a case, which can lower the AUC."
        )
        return self.inner.words(request)._replace(
            cases=f"Cases have had the event of interest{own} by the given time, before any competing"
            f" event{others}. Controls are {controls[request.controls]}.",
            caveat=caveat,
            methods=f"Competing events were allowed for in the cases and the controls (Blanche et al., 2013). {caveat}",
        )


def by_cause(rows: Numbers, cause: Numbers, causes: int) -> AnyArray:
    """Rows of one event, with a block for each cause."""
    xp = namespace(rows, cause)
    blocks = [xp.where(((cause == k) | (cause == 0))[..., None], rows[..., :-1], 0) for k in range(1, causes + 1)]
    return xp.concatenate([*blocks, rows[..., -1:]], axis=-1)

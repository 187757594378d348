"""Names under which `jax.export` stores our pytrees. Importing this module registers them.

An exported function takes a design's arrays in the order of its fields, so those and these names are a stored format.
"""

import json

from jax import export

from icroc_jax.inference.bootstrap import Bootstrap
from icroc_jax.inference.cross_validation import CrossValidation
from icroc_jax.inference.estimate_auc import AucEstimate
from icroc_jax.metrics.curves import RocCurve
from icroc_jax.models import MODELS
from icroc_jax.models.plain import Plain
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params
from icroc_jax.solver.fitting import Fit


def _static_fields(stored: bytes) -> tuple[object, ...]:
    """In place of `shapes`, a design from 0.3.0 says whether any knots had merged."""
    fields = json.loads(stored)
    return *fields[:4], *(tuple(map(tuple, last)) if isinstance(last, list) else () for last in fields[4:])


for record in (Params, Fit, RocCurve, CrossValidation, Bootstrap, AucEstimate):
    export.register_namedtuple_serialization(record, serialized_name=f"icroc_jax.{record.__name__}")

for node in (Design, Plain, *MODELS):
    export.register_pytree_node_serialization(
        node,
        serialized_name=f"icroc_jax.{node.__name__}",
        serialize_auxdata=lambda static: json.dumps(static, default=lambda number: number.item()).encode(),
        deserialize_auxdata=_static_fields,
    )

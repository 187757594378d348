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

_STATIC_FIELDS = 4  # a design from 0.3.0 has a fifth, which said that no knots had merged. Its shapes say so too

for record in (Params, Fit, RocCurve, CrossValidation, Bootstrap, AucEstimate):
    export.register_namedtuple_serialization(record, serialized_name=f"icroc_jax.{record.__name__}")

for node in (Design, Plain, *MODELS):
    export.register_pytree_node_serialization(
        node,
        serialized_name=f"icroc_jax.{node.__name__}",
        serialize_auxdata=lambda static: json.dumps(static, default=lambda number: number.item()).encode(),
        deserialize_auxdata=lambda stored: tuple(json.loads(stored))[:_STATIC_FIELDS],
    )

"""What a release promises, as JSON. To record one, run this file as it was then, with that release first on the path:

git archive RELEASE icroc_jax | tar x -C FOLDER
PYTHONPATH=FOLDER python tests/compatibility/record.py > tests/compatibility/VERSION.json
"""

import argparse
import dataclasses
import inspect
import json
import warnings

import jax
import numpy as np

import icroc_jax as icroc
from icroc_jax.cli.arguments import parser

TABLES = [
    "auc",
    "comparisons",
    "roc",
    "fit_check",
    "incidence",
    "over_time",
    "integrated",
    "cutoffs",
    "partial",
    "roc_band",
    "knots",
    "hidden_onset",
    "death_after_onset",
    "results",
    "net_benefit",
    "calibration",
    "decision_curve",
    "at_risk",
    "covariates",
    "groups",
    "group_comparisons",
    "within_groups",
    "screen",
    "summary",
]
# The other fields of Design are documented as internal, and so is the making of a Design or a Result.
DESIGN_ATTRIBUTES = [
    "time_knots",
    "marker_knots",
    "time_bases",
    "marker_bases",
    "size",
    "order",
    "causes",
    "marker_scale",
]
THRESHOLDS = [0.2, 0.4, 0.6, 0.8]  # the default for these risks before 0.4.0, as the changelog says
MOST_ROWS = 6  # of each table, evenly spread


def public_objects():
    found = {name: getattr(icroc, name) for name in icroc.__all__}
    for module in ("penalties", "constraints"):
        found |= {f"{module}.{name}": getattr(found[module], name) for name in found[module].__all__}
    for kind in ("Result", "Validation", "Screen"):
        methods = inspect.getmembers(found[kind], inspect.isfunction)
        found |= {f"{kind}.{name}": method for name, method in methods if not name.startswith("_")}
    return found


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def signatures():
    return {name: signature(value) for name, value in public_objects().items() if _is_function(value)}


def _is_function(value):
    return callable(value) and not inspect.isclass(value)


def returned_objects(results):
    study = icroc.simulate(100, rng=1)
    design = icroc.make_design(*study[:3])
    fitted = icroc.fit(design)
    intervals = icroc.from_time_event([1.0, 2.0], [1, 0], exact=True)
    return {
        "simulate": study,
        "make_design": design,
        "fit": fitted,
        "params": fitted.params,
        "roc_curve": icroc.roc_curve(fitted.params, design, 12.0),
        "from_time_event": intervals,
        "source": intervals.source,
        "evaluate": results["default"],
        "cross_validate": inspect.signature(icroc.cross_validate).return_annotation,
        "validate": results["risks"],
        "screen": results["screen"],
        "bootstrap": inspect.signature(icroc.bootstrap).return_annotation,
        "combine": inspect.signature(icroc.combine).return_annotation,
    }


def attributes(value):
    """A named tuple's fields in order, as programs unpack them; otherwise the public attributes."""
    if isinstance(value, icroc.Design):
        return {"named": [name for name in DESIGN_ATTRIBUTES if hasattr(value, name)]}
    if hasattr(value, "_fields"):
        return {"unpacked": list(value._fields)}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return {"named": sorted({*fields, *(name for name in dir(value) if not name.startswith("_"))})}


def flags():
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "nargs": action.nargs,
            "required": action.required,
            "default": action.default,
            "choices": list(action.choices or ()),
        }
        for command, subparser in commands.choices.items()
        for action in subparser._actions
        for flag in action.option_strings or [action.dest]
    }


def analyses():
    """Between them: both estimators, scales and kinds of controls, all methods, and every table."""
    left, right, marker, _ = icroc.simulate(100, rng=1)
    random, rows = np.random.default_rng(0), np.arange(100)
    markers = {"a": marker, "b": np.where(rows < 3, np.nan, -marker - random.normal(size=100))}
    cause = np.isfinite(right) * (1 + (rows % 4 == 0))
    design = {"weights": random.uniform(1, 3, 100), "cluster": rows // 2}

    def run(marker=marker, **settings):
        return icroc.evaluate(left, right, marker, [12, 28], **{"n_resamples": 100} | settings)

    return {
        "default": run(),
        "paper": run(estimator="plugin", marker_scale="raw", method="bca", rng=5, cutoffs=[4.0]),
        "whole": run(markers, lower_is_worse="b", over_time=True, cutoffs={"a": [4.0]}, specificity=0.8),
        "sampled": run(method="percentile", rng=2**40, **design),
        "competing": run(cause=cause, controls="event_free", method="influence"),
        "guided": run(guided=True),
        "illness-death": run(
            last_time=np.where(np.isinf(right), left, right) + random.uniform(0, 9, 100), died=rows % 2
        ),
        "penalised": run(penalty=lambda params: 30 * icroc.penalties.ridge(params), n_resamples=16),
        "grouped": run(by=rows % 2),
        "covariates": run(covariates={"site": rows % 2}, n_resamples=0),
        "screen": icroc.screen(left, right, markers, [12, 28]),
        "risks": icroc.validate(left, right, {"a": marker / 10, "b": marker**2 / 100}, 28, THRESHOLDS, n_resamples=100),
    }


def rows_in(result, table):
    try:
        rows = result.to_frame(table).to_dict("records")
    except icroc.InputError:  # not asked for
        return None
    return {"length": len(rows), "rows": rows[:: len(rows) // MOST_ROWS + 1]}


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    if isinstance(value, dict):
        return {path} | {found for key, item in value.items() for found in key_paths(item, f"{path}.{key}")}
    return {path}


def pure_numbers():
    study = icroc.simulate(100, rng=1)
    with jax.enable_x64(True):
        design = icroc.make_design(*study[:3])
        fitted = icroc.fit(design)
        found = {
            "log_likelihood": fitted.log_likelihood,
            "auc": icroc.auc(fitted.params, design, [12, 28]),
            "joint_cdf": icroc.joint_cdf(fitted.params, design, 20.0, [3.0, 5.0]),
            "case_probability": icroc.case_probability(fitted.params, design, 20.0)[:10],
            "predict_risk": icroc.predict_risk(fitted.params, design, [3.0, 5.0], 20.0),
            "brier_score": icroc.brier_score(fitted.params, design, study.marker / 10, 20.0),
            "net_benefit": icroc.net_benefit(fitted.params, design, study.marker / 10, 20.0, [0.2, 0.5]),
            "concordance": icroc.concordance(fitted.params, design, 20.0),
            "true_auc": icroc.true_auc(12, 0.4),
        }
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def record():
    results = analyses()
    return {
        "names": sorted(public_objects()),
        "signatures": signatures(),
        "attributes": {name: attributes(value) for name, value in returned_objects(results).items()},
        "flags": flags(),
        "json_keys": {
            name: sorted(key_paths(json.loads(result.to_json(show_rows=True)))) for name, result in results.items()
        },
        "tables": {name: {table: rows_in(result, table) for table in TABLES} for name, result in results.items()},
        "replicates": {
            name: result.bootstrap_distribution[..., :5].tolist()
            for name, result in results.items()
            if isinstance(result, icroc.Result)
        },
        "pure": pure_numbers(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", icroc.AnalysisWarning)
    sections = (f'"{name}": {json.dumps(section)}' for name, section in record().items())
    print("{\n" + ",\n".join(sections) + "\n}")

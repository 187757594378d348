"""The manual's examples run. A `console` block needs an install, a cluster or hours, and is left out."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import icroc_jax as icroc
from icroc_jax import models

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


SLOW_PAGES = ("research.md", "workflows.md", "penalties.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    matplotlib.use("agg")
    namespace, printed = {"__name__": __name__}, ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "text":
            assert code.strip() in printed
        elif code.startswith("icroc"):
            for line in code.replace("\\\n", "").splitlines():
                status, printed, errors = command(*shlex.split(line)[1:])
                assert status == 0, errors
        else:
            subprocess.run(["bash", "-e", "-c", code], check=True)


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks the manual's."""
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: icroc_jax\.(\w+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(icroc.__all__)


def example(phrase):
    """What the one example of docs/development.md that holds this phrase defines."""
    (code,) = (code for _, code in BLOCK.findall((ROOT / "docs/development.md").read_text("utf-8")) if phrase in code)
    namespace = {"__name__": __name__}
    exec(code, namespace)
    return namespace


def test_a_new_outcome_model_is_one_class_and_one_line(study, monkeypatch):
    options = {"times": [12, 28], "n_resamples": 0}
    by_hand = icroc.evaluate(np.maximum(study.left - 1, 0), study.right, study.marker, **options)
    unchanged = icroc.evaluate(*study[:3], **options)
    monkeypatch.setattr(models, "MODELS", [*models.MODELS, example("class Lag")["Lag"]])
    result = icroc.evaluate(*study[:3], **options)
    np.testing.assert_allclose(result.auc, by_hand.auc, atol=1e-6)
    assert abs(result.auc - unchanged.auc).max() > 1e-4
    assert "takes 1 month to show" in result._methods()[0]


def test_a_new_term_is_one_class(study):
    term, design = example("class Ridge")["Ridge"](30.0), icroc.make_design(*study[:3])
    penalties = term, lambda params: 30 * icroc.penalties.ridge(params)
    as_term, as_function = (icroc.fit(design, penalty=penalty) for penalty in penalties)
    assert as_term.converged
    np.testing.assert_allclose(as_term.params.gamma, as_function.params.gamma, atol=1e-4)


def test_a_new_kind_of_lane_is_one_function():
    page = example("def permuted")
    design = page["permuted"](5).design
    alone = page["area"](icroc.fit(design).params, design, None)
    assert page["lanes"].values[5] == pytest.approx(float(alone), abs=5e-4)


def test_the_posteriors_recipe_is_the_one_that_its_notebook_runs():
    (recipe,) = re.findall(r"```py\n(.*?)\n```", (ROOT / "docs/workflows.md").read_text("utf-8"), re.DOTALL)
    cells = json.loads((ROOT / "notebooks/6_a_posterior.ipynb").read_text("utf-8"))["cells"]
    assert recipe in ["".join(cell["source"]) for cell in cells]

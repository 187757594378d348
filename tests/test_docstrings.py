"""What `help` shows of the public names."""

import inspect
import re
import typing

import pytest

import icroc_jax as icroc

FUNCTIONS = [getattr(icroc, name) for name in icroc.__all__]
FUNCTIONS += [f for module in (icroc.penalties, icroc.constraints) for f in vars(module).values()]
FUNCTIONS = [
    function
    for function in FUNCTIONS
    if inspect.isfunction(function)
    and not function.__name__.startswith("_")
    and (function.__name__ in icroc.__all__ or function.__module__.endswith(("penalties", "constraints")))
]


def explained(docstring, heading):
    section = docstring.partition(f"{heading}:\n")[2].partition("\n\n")[0]
    return {name for names in re.findall(r"^    (\w+(?:, \w+)*):", section, re.MULTILINE) for name in names.split(", ")}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_function_explains_its_arguments_and_its_result_and_has_an_example(function):
    docstring = inspect.getdoc(function)
    assert explained(docstring, "Args") == set(inspect.signature(function).parameters)
    assert "Returns:\n" in docstring
    assert ">>> " in docstring


def test_what_they_return_can_be_imported():
    returned = {typing.get_type_hints(function)["return"] for function in FUNCTIONS}
    ours = {kind for kind in returned if getattr(kind, "__module__", "").startswith("icroc_jax")}
    assert len(ours) > 10
    assert [kind for kind in ours if getattr(icroc, kind.__name__, None) is not kind] == []


@pytest.mark.parametrize(
    "name", ["Bootstrap", "Combination", "CrossValidation", "Fit", "PermutationTest", "RocCurve", "Study"]
)
def test_a_record_explains_its_fields(name):
    kind = getattr(icroc, name)
    assert explained(inspect.getdoc(kind), "Attributes") == set(kind._fields)

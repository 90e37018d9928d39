"""Each threshold names the slow check that needs it."""

import importlib
import inspect
import re

import pytest

from tskit_triallelic._inference.evidence import thresholds

NAMES = [name for name in vars(thresholds) if name.isupper()]


@pytest.mark.parametrize("name", NAMES)
def test_a_threshold_names_a_check_that_exists(name):
    comment = rf"^# .+ \((\w+)\.(\w+)\??\)\n{name} = "
    found = re.search(comment, inspect.getsource(thresholds), re.MULTILINE)
    assert found, f"{name} needs a comment that ends with (module.check)"
    module, check = found.groups()
    rows = getattr(importlib.import_module(f"tests.calibration.{module}"), check)
    assert inspect.isgeneratorfunction(rows)
    if module == "guards":
        assert name in rows.disabled

import importlib
import re
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[1] / "docs" / "python.md"


@pytest.mark.parametrize("package", ["", ".instruments", ".procedures"])
def test_every_public_name_loads_and_is_in_the_reference(package):
    module = importlib.import_module(f"pymeasure_omega{package}")
    words = set(re.findall(r"\w+", REFERENCE.read_text(encoding="utf-8")))
    assert [name for name in module.__all__ if not hasattr(module, name)] == []
    assert [name for name in module.__all__ if name not in words] == []

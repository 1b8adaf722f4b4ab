"""Small log files, written and read in the test's own folder."""

import json
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from pymeasure_omega import OmegaError, OmegaWarning, read
from tests.support.command import succeeds


def written(content, name="log.txt"):
    """The name of a file that holds these bytes, this text, or these lines."""
    if not isinstance(content, str | bytes):
        content = "".join(f"{line}\n" for line in content)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def heard(content, name="log.txt", **flags):
    """The file's blocks, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OmegaWarning)
        blocks = read(written(content, name), **flags)
    return blocks, "\n".join(str(warning.message) for warning in caught)


def quietly(content, name="log.txt", **flags):
    """The blocks of a file that must give no warning."""
    blocks, said = heard(content, name, **flags)
    assert not said
    return blocks


def refusal(content, name="log.txt", **flags):
    with pytest.raises(OmegaError) as caught:
        heard(content, name, **flags)
    return str(caught.value)


def exact_phase(blocks):
    return [Fraction(x) + Fraction(low) for x, low in zip(blocks.x, blocks._low(), strict=True)]


def same(values, expected, tolerance=0.0):
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance, equal_nan=True)


def dev(source, *flags, deviation="adev", stdin=None):
    """The rows that `omega dev` prints, and what it says on standard error."""
    arguments = ("dev", source, *flags, "--deviation", deviation, "--format", "json")
    result = succeeds(*arguments, stdin=stdin)
    return json.loads(result.stdout), result.stderr

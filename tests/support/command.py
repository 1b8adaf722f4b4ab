"""Running the `omega` command inside the test's own process, which saves its start-up."""

import sys
import time

from click.testing import CliRunner

from pymeasure_omega.cli._main import omega

OMEGA = [sys.executable, "-m", "pymeasure_omega"]


def invoke(*arguments, stdin=None):
    return CliRunner().invoke(omega, list(map(str, arguments)), stdin, catch_exceptions=False)


def succeeds(*arguments, stdin=None):
    """The result, with `stdout` and `stderr`, of a command that must succeed."""
    result = invoke(*arguments, stdin=stdin)
    assert result.exit_code == 0, result.output
    return result


def fails(*arguments, stdin=None):
    """The last line of the message of a command that must fail."""
    result = invoke(*arguments, stdin=stdin)
    assert result.exit_code != 0, result.output
    return result.stderr.strip().splitlines()[-1]


def wait_for(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not true after {seconds} s"
        time.sleep(0.05)
    return value

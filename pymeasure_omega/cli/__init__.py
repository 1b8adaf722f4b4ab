"""Private: the `omega` command. Its flags are public; this code is not."""

from pymeasure_omega.cli._main import main

__all__ = ["main"]

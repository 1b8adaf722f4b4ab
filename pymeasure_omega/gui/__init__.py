"""For PyMeasure windows. Needs the `gui` extra."""

from pymeasure_omega.gui._stability import StabilityTab

__all__ = ["StabilityTab"]

"""PyMeasure drivers that stream phase, and what a lab needs to write its own."""

from pymeasure_omega.core._stream import Acquisition, Break, Gap, Note, PhaseSource, Samples
from pymeasure_omega.instruments._simulated import SimulatedCounter

__all__ = ["Acquisition", "Break", "Gap", "Note", "PhaseSource", "Samples", "SimulatedCounter"]

"""PyMeasure Procedures that record an instrument into the store."""

from pymeasure_omega.procedures._parameters import CountParameter, QuantityParameter
from pymeasure_omega.procedures._record import RecordProcedure
from pymeasure_omega.procedures._simulated import SimulatedProcedure

__all__ = ["CountParameter", "QuantityParameter", "RecordProcedure", "SimulatedProcedure"]

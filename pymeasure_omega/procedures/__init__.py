"""PyMeasure Procedures that record an instrument into the store."""

from typing import TYPE_CHECKING

from pymeasure_omega import _lazy

if TYPE_CHECKING:
    from pymeasure_omega.procedures._cnt91 import CNT91Procedure
    from pymeasure_omega.procedures._fpga import OmegaAccumulatorProcedure
    from pymeasure_omega.procedures._hp53131a import HP53131AProcedure
    from pymeasure_omega.procedures._keysight53230a import Keysight53230AProcedure
    from pymeasure_omega.procedures._parameters import CountParameter, QuantityParameter
    from pymeasure_omega.procedures._record import RecordProcedure
    from pymeasure_omega.procedures._simulated import SimulatedProcedure
    from pymeasure_omega.procedures._sr620 import SR620Procedure
    from pymeasure_omega.procedures._ticc import TICCProcedure
else:
    __getattr__ = _lazy.loader(
        __name__,
        {
            "_cnt91": ("CNT91Procedure",),
            "_fpga": ("OmegaAccumulatorProcedure",),
            "_hp53131a": ("HP53131AProcedure",),
            "_keysight53230a": ("Keysight53230AProcedure",),
            "_parameters": ("CountParameter", "QuantityParameter"),
            "_record": ("RecordProcedure",),
            "_simulated": ("SimulatedProcedure",),
            "_sr620": ("SR620Procedure",),
            "_ticc": ("TICCProcedure",),
        },
    )

__all__ = [
    "CNT91Procedure",
    "CountParameter",
    "HP53131AProcedure",
    "Keysight53230AProcedure",
    "OmegaAccumulatorProcedure",
    "QuantityParameter",
    "RecordProcedure",
    "SR620Procedure",
    "SimulatedProcedure",
    "TICCProcedure",
]


def __dir__() -> list[str]:
    return __all__

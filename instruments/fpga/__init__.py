"""Gateware of the (x, C, D) accumulator; docs/fpga.md tells how it measures.

    pins -> Stamper -> Pairing -> Accumulator -> Framer -> FIFO -> Transmitter -> tx
    rx -> Receiver -> Commands -> settings

Only the Stamper runs on the time base (domain `tick`). All else runs on the slower `sync`, where
plain 96-bit adders meet timing.
"""

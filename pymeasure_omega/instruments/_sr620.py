"""Driver for the Stanford Research Systems SR620 counter.

"SR 41" refers to page 41 of its manual, in the chapter on programming.
"""

from typing import Any, ClassVar

from pymeasure.instruments import Channel, Instrument
from pymeasure.instruments.validators import strict_discrete_set, strict_range

from pymeasure_omega.core import (
    OmegaError,
    PhaseSource,
    Quantity,
    option,
    parse_positive,
    parse_quantity,
)
from pymeasure_omega.instruments._inputs import (
    LEVEL_RANGE,
    PULSE_LEVEL,
    Inputs,
)
from pymeasure_omega.instruments._intervals import (
    IntervalWiring,
)
from pymeasure_omega.instruments._link import Linked
from pymeasure_omega.instruments._opening import Address, is_serial
from pymeasure_omega.instruments._sr620_modes import AsciiSource, BinaryDumpSource


def _choice(command: str, values: dict[Any, int], doc: str) -> Any:
    """Return a property for a setting whose choices the SR620 encodes as numbers.

    For a setting of an input, the command's first argument is the number of that input.
    """
    name, _, channel = command.partition(" ")
    return Instrument.control(
        f"{name}? {channel}".strip(),
        f"{command},%d" if channel else f"{command} %d",
        doc,
        validator=strict_discrete_set,
        values=values,
        map_values=True,
    )


class SR620Input(Channel):
    """Input A (1), B (2) or EXT (0). EXT has no `coupling` and no `auto_level`."""

    coupling = _choice("TCPL {ch}", {"DC": 0, "AC": 1}, "Control the coupling ('AC' or 'DC').")
    impedance = _choice("TERM {ch}", {50: 0, 1e6: 1}, "Control the impedance in ohms (50 or 1e6).")
    slope = _choice("TSLP {ch}", {"POS": 0, "NEG": 1}, "Control the edge ('POS' or 'NEG').")
    auto_level = _choice(
        "TMOD {ch}", {False: 0, True: 1}, "Control whether the counter chooses the level (bool)."
    )
    level = Channel.control(
        "LEVL? {ch}",
        "LEVL {ch},%.2f",
        """Control the trigger level in volts (float strictly from -5 to 5).""",
        validator=strict_range,
        values=LEVEL_RANGE,
    )


class SR620(Linked):
    """Stanford Research Systems SR620 time-interval counter, over GPIB or RS-232.

    Parameters
    ----------
    adapter : str, int or pymeasure.adapters.Adapter
        A VISA address, a GPIB number, a serial port, ``HOST:PORT`` or an open adapter.
    name : str
        The name of the instrument in messages.
    timeout : float, str or timedelta
        How long to wait for a reply. A number is in seconds.
    serial : dict, optional
        Keywords for pyserial. The default is 9600 baud with two stop bits.
    **kwargs
        The other keywords of `Linked`, and those of PyVISA.

    Examples
    --------
    >>> from pymeasure.adapters import ProtocolAdapter  # replays a dialogue
    >>> SR620(ProtocolAdapter([("MODE?", "0")])).mode
    'time'
    """

    _SERIAL_DEFAULTS: ClassVar = {"baudrate": 9600, "stopbits": 2}

    ch_A = Instrument.ChannelCreator(SR620Input, 1)
    ch_B = Instrument.ChannelCreator(SR620Input, 2)
    ch_EXT = Instrument.ChannelCreator(SR620Input, 0)

    def __init__(
        self,
        adapter: Address,
        name: str = "SRS SR620",
        *,
        timeout: Quantity | None = 3.0,
        serial: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(adapter, name, timeout=timeout, serial=serial, **kwargs)

    id = Instrument.measurement("*IDN?", """Get the identification.""", cast=str, maxsplit=0)
    reference = _choice("CLCK", {"INT": 0, "EXT": 1}, "Control the time base ('INT' or 'EXT').")
    reference_frequency = _choice(
        "CLKF",
        {10e6: 0, 5e6: 1},
        "Control the external reference frequency in hertz (10e6 or 5e6).",
    )
    mode = _choice(
        "MODE",
        {"time": 0, "width": 1, "frequency": 3, "period": 4, "phase": 5, "count": 6},
        "Control what is measured ('time', 'width', 'frequency', 'period', 'phase' or 'count').",
    )
    arming = _choice(
        "ARMM",
        {"+-time": 0, "+time": 1, "external +-time": 6, "external +time": 7},
        "Control the arming in time mode ('+time', '+-time', 'external +time', 'external +-time').",
    )
    sample_size = Instrument.control(
        "SIZE?",
        "SIZE %d",
        """Control how many samples make a reading (int, 1, 2 or 5 times a power of ten to 1e6).

        Only 1 gives phase: a larger size averages, with dead time.
        """,
        validator=strict_discrete_set,
        values=[step * 10**power for power in range(6) for step in (1, 2, 5)] + [10**6],
        get_process=int,
    )
    event_status = Instrument.measurement(
        "*ESR?", """Get and clear the standard event register (int).""", cast=int
    )
    error_status = Instrument.measurement(
        "ERRS?", """Get and clear the error status byte (int).""", cast=int
    )

    def reset(self) -> None:
        """Restore the default settings."""
        self.write("*RST")

    def clear(self) -> None:
        """Clear the status registers."""
        self.write("*CLS")

    def abort(self) -> None:
        """Stop measuring."""
        self.write("STOP")

    def stream_intervals(
        self,
        tau0: Quantity = 1,
        *,
        wrap: Quantity | None = None,
        start: str = "reference",
        external_arming: bool = False,
        arming_level: Quantity = PULSE_LEVEL,
        bipolar: bool = False,
        binary: bool = False,
        reference_frequency: Quantity = 10e6,
        inputs: Inputs | None = None,
    ) -> PhaseSource:
        """Return a source of phase from time intervals between inputs A and B.

        Parameters
        ----------
        tau0 : float, str or timedelta
            Time between start pulses. A number is in seconds.
        wrap : float, str or timedelta, optional
            Period of the signal on the stop input, if it is a carrier rather than pulses. A number
            is in seconds.
        start : {"reference", "source"}
            Which signal is on the start input. This sets the sign of the phase.
        external_arming : bool
            Start each measurement only after a pulse on the EXT input.
        arming_level : float or str
            Trigger level of the EXT input, from -5 to 5 V. That input triggers on the rising edge,
            and has the same impedance as the others.
        bipolar : bool
            Allow negative intervals (the counter's ±time arming).
        binary : bool
            Use the binary dump, which is faster than ASCII and needs GPIB.
        reference_frequency : float or str
            Frequency of the external reference, 10 MHz or 5 MHz. A number is in hertz.
        inputs : Inputs, optional
            Trigger and time base settings. The default is ``Inputs()``.

        Returns
        -------
        PhaseSource
            Its `start` resets and configures the counter. Its `read` returns phase in seconds.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import SR620Twin, TwinServer
        >>> with TwinServer(SR620Twin()) as server:
        ...     source = SR620(server.address).stream_intervals(tau0="1s", bipolar=True)
        ...     print(source.start().tau0)
        ...     source.close()
        1.0
        """
        if binary and is_serial(self.adapter):
            raise OmegaError(
                f"The binary dump needs GPIB; over RS-232 use {option('mode', 'ascii')}."
            )
        hertz = parse_positive(reference_frequency, "Hz", "The reference frequency")
        if hertz not in (5e6, 10e6):
            raise OmegaError(f"The reference cannot be {reference_frequency}; use 10MHz or 5MHz.")
        arming = ("external " if external_arming else "") + ("+-time" if bipolar else "+time")
        level = float(parse_quantity(arming_level, "V", "The arming level"))
        if not LEVEL_RANGE[0] <= level <= LEVEL_RANGE[1]:
            raise OmegaError(f"An arming level of {level:g} V is out of range; use -5 to 5 V.")
        source = BinaryDumpSource if binary else AsciiSource
        return source(self, inputs, IntervalWiring(tau0, wrap, start), arming, level, float(hertz))

"""Driver for the Keysight 53230A counter.

"UG 81" refers to page 81 of its User's Guide, and "PR" to its Programmer's Reference.
"""

from typing import Any

from pymeasure.instruments import Instrument
from pymeasure.instruments.validators import strict_discrete_set, strict_range

from pymeasure_omega.core import PhaseSource, Quantity
from pymeasure_omega.instruments._inputs import Inputs, ScpiInput
from pymeasure_omega.instruments._intervals import IntervalWiring
from pymeasure_omega.instruments._keysight53230a_buffer import (
    GATE_RANGE,
    MAX_READINGS,
    STAMP_RATES,
    TIMEOUT_RANGE,
)
from pymeasure_omega.instruments._keysight53230a_carrier import FrequencySource, StampSource
from pymeasure_omega.instruments._keysight53230a_intervals import IntervalSource
from pymeasure_omega.instruments._opening import Address
from pymeasure_omega.instruments._scpi import ScpiCounter


class Keysight53230A(ScpiCounter):
    """Keysight or Agilent 53230A universal counter, over LAN, USB or GPIB.

    The methods `stream_intervals`, `stream_stamps` and `stream_frequency` measure phase. This
    class also drives a 53220A, which has only `stream_intervals`.

    Parameters
    ----------
    adapter : str, int or pymeasure.adapters.Adapter
        A VISA address, a GPIB number, a serial port, ``HOST:PORT`` or an open adapter.
    name : str
        The name of the instrument in messages.
    timeout : float, str or timedelta
        How long to wait for a reply. A number is in seconds.
    **kwargs
        The other keywords of `Linked`, and those of PyVISA.

    Examples
    --------
    >>> from pymeasure.adapters import ProtocolAdapter  # replays a dialogue
    >>> Keysight53230A(ProtocolAdapter([("INP1:COUP?", "AC")])).ch_1.coupling
    'AC'
    """

    ch_1 = Instrument.ChannelCreator(ScpiInput, 1)
    ch_2 = Instrument.ChannelCreator(ScpiInput, 2)

    def __init__(
        self,
        adapter: Address,
        name: str = "Keysight 53230A",
        *,
        timeout: Quantity | None = 3.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(adapter, name, timeout=timeout, **kwargs)

    reference = Instrument.control(
        "ROSC:SOUR?",
        "ROSC:SOUR %s",
        """Control the time base (str, 'INT' or 'EXT'). Setting it ends automatic selection.""",
        validator=strict_discrete_set,
        values=["INT", "EXT"],  # UG 81
        cast=str,
    )

    sample_count = Instrument.control(
        "SAMP:COUN?",
        "SAMP:COUN %d",
        """Control the number of readings per trigger (int strictly from 1 to 1e6).""",
        validator=strict_range,
        values=[1, MAX_READINGS],  # PR 317
        cast=int,
    )

    trigger_count = Instrument.control(
        "TRIG:COUN?",
        "TRIG:COUN %d",
        """Control the number of triggers per `initiate` (int strictly from 1 to 1e6).""",
        validator=strict_range,
        values=[1, MAX_READINGS],  # PR 463
        cast=int,
    )

    measurement_timeout = Instrument.control(
        "SYST:TIM?",
        "SYST:TIM %.17g",
        """Control the time-out of a reading in seconds (float strictly from 0.01 to 2000).

        A reading that times out is stored as 9.91E37. The setting survives a reset and a power cut.
        """,
        validator=strict_range,
        values=TIMEOUT_RANGE,  # PR 459
    )

    frequency_mode = Instrument.control(
        "FREQ:MODE?",
        "FREQ:MODE %s",
        """Control how frequency is measured (str, 'AUTO', 'REC', 'CONT' or 'RCON').

        Only RCON gives phase: AUTO and REC have dead time, and AUTO and CONT average in each gate.
        """,
        validator=strict_discrete_set,
        values=["AUTO", "REC", "CONT", "RCON"],  # UG 83; RCON is undocumented
        cast=str,
    )

    gate_time = Instrument.control(
        "FREQ:GATE:TIME?",
        "FREQ:GATE:TIME %.17g",
        """Control the gate of a frequency reading in seconds (float strictly from 1e-6 to 1e3).""",
        validator=strict_range,
        values=GATE_RANGE,
    )

    stamp_rate = Instrument.control(
        "TST:RATE?",
        "TST:RATE %d",
        """Control the highest rate of time stamps in hertz (1e4, 1e5, 8e5 or 1e6).""",
        validator=strict_discrete_set,
        values=STAMP_RATES,  # PR 377
    )

    interval_gate = Instrument.control(
        "TINT:GATE:SOUR?",
        "TINT:GATE:SOUR %s",
        """Control what arms a time interval (str, 'IMM', or 'EXT' for the rear gate input).""",
        validator=strict_discrete_set,
        values=["IMM", "EXT"],  # UG 181
        cast=str,
    )

    stored_readings = Instrument.measurement(
        "DATA:POIN?", """Get the number of readings in memory (int).""", cast=int
    )

    def initiate(self) -> None:
        """Clear the reading memory and start measuring."""
        self.write("INIT")

    def abort(self) -> None:
        """Stop measuring."""
        self.write("ABOR")

    def stream_intervals(
        self,
        tau0: Quantity = 1,
        *,
        wrap: Quantity | None = None,
        start: str = "reference",
        external_arming: bool = False,
        inputs: Inputs | None = None,
    ) -> PhaseSource:
        """Return a source of phase from time intervals between inputs 1 and 2.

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
            Start each measurement only after a pulse on the rear gate input.
        inputs : Inputs, optional
            Trigger and time base settings. The default is ``Inputs()``.

        Returns
        -------
        PhaseSource
            Its `start` resets and configures the counter. Its `read` returns phase in seconds.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import Keysight53230ATwin, TwinServer
        >>> with TwinServer(Keysight53230ATwin()) as server:
        ...     source = Keysight53230A(server.address).stream_intervals(tau0="1s")
        ...     print(source.start().settings["input1_level"])
        ...     source.close()
        1.0
        """
        return IntervalSource(self, inputs, IntervalWiring(tau0, wrap, start), external_arming)

    def stream_stamps(
        self, nominal: Quantity = 10e6, rate: Quantity = 1e4, *, inputs: Inputs | None = None
    ) -> PhaseSource:
        """Return a source of phase from time stamps of the signal on input 1.

        The counter stamps every Nth edge and chooses N itself, so tau0 is N / `nominal`.

        Parameters
        ----------
        nominal : float or str
            Nominal frequency of the signal. A number is in hertz.
        rate : float or str
            The upper limit of the stamp rate: 10 kHz, 100 kHz, 800 kHz or 1 MHz. A number is in
            hertz.
        inputs : Inputs, optional
            Trigger and time base settings. The default is ``Inputs()``.

        Returns
        -------
        PhaseSource
            Its `start` resets and configures the counter. Its `read` returns phase in seconds.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import Keysight53230ATwin, TwinServer
        >>> with TwinServer(Keysight53230ATwin()) as server:
        ...     source = Keysight53230A(server.address).stream_stamps("10MHz", rate="10kHz")
        ...     print(source.start().settings["prescaler"])
        ...     source.close()
        1001
        """
        return StampSource(self, inputs, nominal, rate)

    def stream_frequency(
        self, nominal: Quantity = 10e6, tau0: Quantity = 1, *, inputs: Inputs | None = None
    ) -> PhaseSource:
        """Return a source of phase from frequency readings of the signal on input 1.

        The counter runs in RCON mode, which has no dead time and no averaging within a gate.

        Parameters
        ----------
        nominal : float or str
            Nominal frequency of the signal. A number is in hertz.
        tau0 : float, str or timedelta
            Gate time, from 1 µs to 1000 s. A number is in seconds.
        inputs : Inputs, optional
            Trigger and time base settings. The default is ``Inputs()``.

        Returns
        -------
        PhaseSource
            Its `start` resets and configures the counter. Its `read` returns phase in seconds.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import Keysight53230ATwin, TwinServer
        >>> with TwinServer(Keysight53230ATwin()) as server:
        ...     source = Keysight53230A(server.address).stream_frequency("10MHz", tau0="100ms")
        ...     print(source.start().settings["frequency_mode"])
        ...     source.close()
        RCON
        """
        return FrequencySource(self, inputs, nominal, tau0)

"""Driver for the HP/Agilent 53131A and 53132A counters.

"HP 4-93" refers to page 4-93 of their Programming Guide.
"""

import re
from typing import Any, ClassVar

from pymeasure.instruments import Channel, Instrument
from pymeasure.instruments.validators import strict_discrete_set

from pymeasure_omega.core import (
    OmegaError,
    PhaseSource,
    Quantity,
)
from pymeasure_omega.instruments._hp53131a_modes import GpibSource, SerialSource
from pymeasure_omega.instruments._inputs import Inputs, ScpiInput
from pymeasure_omega.instruments._intervals import (
    IntervalWiring,
)
from pymeasure_omega.instruments._opening import Address, is_serial
from pymeasure_omega.instruments._scpi import ScpiCounter


class HP53131AInput(ScpiInput):
    """Input 1 or 2."""

    attenuation = Channel.control(
        "INP{ch}:ATT?",
        "INP{ch}:ATT %d",
        """Control the attenuation (1 or 10).""",
        validator=strict_discrete_set,
        values=[1, 10],
    )

    def insert_id(self, command: str) -> Any:
        """Redirect slope and level commands to the EVENt subsystem, where this model has them."""
        return super().insert_id(re.sub(r"^INP(?={ch}:(SLOP|LEV))", "EVEN", command))


class HP53131A(ScpiCounter):
    """HP/Agilent 53131A or 53132A universal counter, over GPIB or on its serial port.

    The serial port only prints readings, and accepts no commands.

    Parameters
    ----------
    adapter : str, int or pymeasure.adapters.Adapter
        A VISA address, a GPIB number, a serial port, ``HOST:PORT`` or an open adapter.
    name : str
        The name of the instrument in messages.
    talk_only : bool
        Set this if the counter's serial port is behind a serial server at ``HOST:PORT``.
    timeout : float, str or timedelta
        How long to wait for a reply. A number is in seconds.
    serial : dict, optional
        Keywords for pyserial. The default is 9600 baud.
    **kwargs
        The other keywords of `Linked`, and those of PyVISA.

    Examples
    --------
    >>> from pymeasure.adapters import ProtocolAdapter  # replays a dialogue
    >>> HP53131A(ProtocolAdapter([("READ?", "+1.0E-007")])).reading
    1e-07
    """

    _SERIAL_DEFAULTS: ClassVar = {"baudrate": 9600}

    ch_1 = Instrument.ChannelCreator(HP53131AInput, 1)
    ch_2 = Instrument.ChannelCreator(HP53131AInput, 2)

    def __init__(
        self,
        adapter: Address,
        name: str = "HP 53131A",
        *,
        talk_only: bool = False,
        timeout: Quantity | None = 3.0,
        serial: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            adapter, name, talk_only=talk_only, timeout=timeout, serial=serial, **kwargs
        )
        self._talk_only = talk_only

    reference = Instrument.control(
        "ROSC:SOUR?",
        "ROSC:SOUR %s",
        """Control the time base (str, 'INT' or 'EXT'). HP 4-93.""",
        validator=strict_discrete_set,
        values=["INT", "EXT"],
        cast=str,
    )

    interval_arming = Instrument.control(
        "TINT:ARM:STAR:SOUR?",
        "TINT:ARM:STAR:SOUR %s",
        """Control whether an interval starts at once or after the arming input ('IMM', 'EXT').""",
        validator=strict_discrete_set,
        values=["IMM", "EXT"],
        cast=str,
    )

    reading = Instrument.measurement(
        "READ?", """Measure once and get the result in SI units, or 9.91e37 if none. HP 4-58."""
    )

    def configure_intervals(self) -> None:
        """Measure the time from an edge on input 1 to the next on input 2."""
        self.write("FUNC 'TINT 1,2'")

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
        """Return a source of phase from time intervals between inputs 1 and 2, over GPIB.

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
            Start each measurement only after a pulse on the rear arming input.
        inputs : Inputs, optional
            Trigger and time base settings. The default is ``Inputs()``.

        Returns
        -------
        PhaseSource
            Its `start` resets and configures the counter. Its `read` returns phase in seconds.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import HP53131ATwin, TwinServer
        >>> with TwinServer(HP53131ATwin()) as server:
        ...     source = HP53131A(server.address).stream_intervals(tau0="1s")
        ...     print(source.start().settings["reference"])
        ...     source.close()
        EXT
        """
        if self._talk_only:
            raise OmegaError("The counter's serial port takes no commands; use stream_printed.")
        return GpibSource(self, inputs, IntervalWiring(tau0, wrap, start), external_arming)

    def stream_printed(
        self, tau0: Quantity = 1, *, wrap: Quantity | None = None, start: str = "reference"
    ) -> PhaseSource:
        """Return a source of phase from the time intervals that the serial port prints.

        Set the counter up on its front panel first.

        Parameters
        ----------
        tau0 : float, str or timedelta
            Time between start pulses. A number is in seconds.
        wrap : float, str or timedelta, optional
            Period of the signal on the stop input, if it is a carrier rather than pulses. A number
            is in seconds.
        start : {"reference", "source"}
            Which signal is on the start input. This sets the sign of the phase.

        Returns
        -------
        PhaseSource
            Its `read` returns phase in seconds. It never writes to the counter.

        Examples
        --------
        A software twin takes the place of the instrument:

        >>> from pymeasure_omega.simulation import HP53131ATwin, TwinServer
        >>> with TwinServer(HP53131ATwin(link="serial")) as server:
        ...     source = HP53131A(server.address, talk_only=True).stream_printed(tau0="1s")
        ...     print(source.start().tau0)
        ...     source.close()
        1.0
        """
        if not (self._talk_only or is_serial(self.adapter)):
            raise OmegaError(
                "Only the serial port prints readings; give its name, or talk_only=True."
            )
        return SerialSource(self, IntervalWiring(tau0, wrap, start))

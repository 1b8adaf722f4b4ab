from fractions import Fraction

import pytest

from pymeasure_omega import OmegaError
from pymeasure_omega.core._quantities import format_duration, format_si, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100ns", "s", Fraction(1, 10**7)),
        (" 8 h ", "s", 28800),
        ("1/3", "s", Fraction(1, 3)),
        ("1/3 ms", "s", Fraction(1, 3000)),
        ("10min", "s", 600),
        ("2.5µs", "s", Fraction(25, 10**7)),
        (0.1, "s", Fraction(1, 10)),
        ("10.000000123456789012MHz", "Hz", Fraction("10000000.123456789012")),
        ("10mHz", "Hz", Fraction(1, 100)),
        ("-1.5e-12", "", Fraction(-15, 10**13)),
    ],
)
def test_quantities_are_exact(text, unit, value):
    assert parse_quantity(text, unit, "It") == value


@pytest.mark.parametrize(
    "text", ["", "10m", "10MHz", "nan", "1e999", "1e999999999", "1,5", "1/0", True]
)
def test_what_is_no_time_is_refused(text):
    with pytest.raises(OmegaError, match="such as 100ns"):
        parse_quantity(text, "s", "tau0")


def test_quantities_are_written_as_people_say_them():
    assert [format_si(v, "s") for v in (1e-4, 9.99996e-7, 0, 86400)] == [
        "100 µs",
        "1 µs",
        "0 s",
        "86400 s",
    ]
    assert format_si(1e7, "Hz") == "10 MHz"
    assert [format_duration(v) for v in (0.25, 600, 55688, 2592000)] == [
        "250 ms",
        "10 min",
        "15 h 28 min",
        "30 d",
    ]

import pytest

from testbed.text import _units as units


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.parse_time, "100ms", 0.1),
        (units.parse_time, "1000 ns", 1e-6),
        (units.parse_time, "2min", 120),
        (units.parse_time, 0.25, 0.25),
        (units.parse_rate, "2.5Gbps", 2.5e9),
        (units.parse_rate, "100Mbit/s", 1e8),
        (units.parse_size, "10MB", 10**7),
        (units.parse_size, "4KiB", 4096),
        (units.parse_size, "1e3", 1000),
        (units.parse_fraction, "7%", 0.07),
    ],
)
def test_a_quantity_is_the_same_number_as_its_plain_spelling(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("text", ["", "fast", "10MB", "nan", "1e999s", "1,5s", True])
def test_what_is_not_a_time_is_refused_with_an_example(text):
    with pytest.raises(ValueError, match="such as 100ms"):
        units.parse_time(text)


def test_bytes_per_second_do_not_pass_for_bits():
    with pytest.raises(ValueError, match="not a rate"):
        units.parse_rate("10MBps")


def test_figures_are_shown_to_three_digits_in_the_unit_that_fits():
    assert units.format_size(1_711_250) == "1.71 MB"
    assert units.format_size(999_999) == "1 MB"
    assert units.format_rate(2.5e9) == "2.5 Gbit/s"
    assert units.format_time(0.0125) == "12.5 ms"

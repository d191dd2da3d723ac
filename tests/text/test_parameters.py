import pytest

from testbed import InputError
from testbed.text._parameters import Fraction, Parameters, Period, Size


class Inner(Parameters):
    threshold: Size = 1


class Outer(Parameters):
    period: Period = 1.0
    share: Fraction = 0.0
    inner: Inner | None = None


def test_values_are_converted_from_their_units():
    parsed = Outer.parse({"period": "5ms", "share": "25%", "inner": {"threshold": "1kB"}}, "here")
    assert (parsed.period, parsed.share, parsed.inner.threshold) == (0.005, 0.25, 1000)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"perod": 1}, "here: unknown key 'perod'; did you mean 'period'"),
        ({"inner": {"treshold": 1}}, "did you mean 'threshold'"),
        ({"period": "0s"}, "period: should be greater than 0"),
        ({"share": "150%"}, "share: should be less than or equal to 1"),
        ({"inner": {"threshold": "big"}}, "inner.threshold: 'big' is not a size"),
    ],
)
def test_an_error_names_the_origin_the_key_and_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        Outer.parse(values, "here")

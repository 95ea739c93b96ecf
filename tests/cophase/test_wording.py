import pytest

from cophase.wording import with_prefix


@pytest.mark.parametrize(
    ("value", "unit", "digits", "text"),
    [
        (0.5712, "s", 2, "570 ms"),
        (0.99996, "W", 4, "1 W"),
        (1.2345e-5, "W", 3, "12.3 µW"),
        (4321, "s", 2, "4300 s"),
        (0, "W", 4, "0 W"),
        (3e-30, "W", 4, "3e-30 W"),
    ],
)
def test_numbers_read_plainly(value, unit, digits, text):
    assert with_prefix(value, unit, digits) == text

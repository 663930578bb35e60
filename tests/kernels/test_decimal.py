"""Reading rows of numbers, in C and in its twin."""

from decimal import Decimal

import numpy as np
import pytest

from lsqsolve.kernels import _select, _twins

both = pytest.mark.parametrize("parse_rows", [_select.parse_rows, _twins.parse_rows], ids="ct")


@both
def test_every_bit_is_that_of_float(parse_rows):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(3000) * 10.0 ** rng.integers(-35, 35, 3000)
    words = [format(x, form) for x in values for form in (".17g", ".18e", ".3E", ".22f")]
    # Nearly halfway between two doubles, where rounding twice would go wrong.
    words += [f"{(Decimal(x) + Decimal(np.nextafter(x, 0))) / 2:.18e}" for x in values]
    words += ["-0", "+.5", "5.", "9007199254740993", "18446744073709551617", "4.9e-324", "1e-99999"]
    expected = np.array([float(word) for word in words])
    assert parse_rows("\n".join(words), ",", 1) == expected.tobytes()


@both
@pytest.mark.parametrize(
    ("text", "separator"), [("1, 2\n\n3 ,4", ","), (" 1\t 2\n3 4 \n", " "), ("1\t2\n3\t 4\n", "\t")]
)
def test_layouts(parse_rows, text, separator):
    assert np.frombuffer(parse_rows(text, separator, 2)).tolist() == [1, 2, 3, 4]


@both
@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize(
    "row",
    [
        "1",
        "1,",
        ",1",
        "1,2,3",
        "1-2",
        "1,2e",
        "1,.",
        "1,-",
        "1,1.2.3",
        "1,nan",
        "1,1e999",
        "1,2\0x",
    ],
)
def test_what_is_not_plain(parse_rows, row, separator):
    with pytest.raises(ValueError, match=r"plain numbers|column"):
        parse_rows(f"1,2\n{row}".replace(",", separator), separator, 2)

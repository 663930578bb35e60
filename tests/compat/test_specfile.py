"""read_specfile."""

import io

import pytest
from problems import data_file, each_two_pass, galahad, solved

from lsqsolve import LSTR, Status, read_specfile

TEXT = """A title, and blocks for others.
BEGIN RUNLSTR SPECIFICATIONS
  maximum-number-of-iterations 1
END RUNLSTR
! BEGIN LSTR
  begin lstr specification
* a comment, in Français
\tMaximum-Number-Of-Iterations\t+40 ! and another
  relative-accuracy-required 1.0D-6*comment

  minimum-number-of-iterations 3
  minimum-number-of-iterations -1
  maximum-time-limit -1.0
  stop-as-soon-as-boundary-encountered
  space-critical .TRUE.
  output-line-prefix "* ok! "
  end lstr specification
BEGIN LSRT
  stopping-rule 2
  number-extra-n-vectors-used 7
END
"""
EXPECTED = {"itmax": 40, "stop_relative": 1e-6, "steihaug_toint": True, "prefix": "* ok! "}


def read_line(line):
    return read_specfile(io.StringIO(f"BEGIN LSTR\n{line}\nEND"), "LSTR")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_saved(encoding, newline, tmp_path):
    path = tmp_path / "RUN.SPC"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_specfile(path, "LSTR") == read_specfile(str(path), "lstr") == EXPECTED
    with open(path, "rb") as file:
        assert read_specfile(file, "LSRT") == {"extra_vectors": 7}
        assert read_specfile(file, "LSTR") == EXPECTED
    assert solved(LSTR, *galahad(), **EXPECTED).status is Status.ON_BOUNDARY


def test_logicals_and_numbers():
    for words, value in (("ON true .TRUE. T yes Y .t.", True), ("off NO n FALSE .false. F", False)):
        for word in words.split():
            assert read_line(f"stop-as-soon-as-boundary-encountered {word}") == {
                "steihaug_toint": value
            }
    for word in ["0.25", ".25", "+2.5d-1", "25.E-2", "25D-2", "2.5-1", "2.5Q-01"]:
        assert read_line(f"absolute-accuracy-required {word}") == {"stop_absolute": 0.25}


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("fraction-optimality-required 2", {"fraction_opt": 1}),
        ("fraction-optimality-required -1", {"fraction_opt": 0}),
        ("fraction-optimality-required -0.5", {"fraction_opt": 0}),
        ("iterations-between-printing 0", {"print_gap": 1}),
        ("maximum-number-of-iterations -7", {}),
        ("print-level 1\nprintout-device -1", {}),
        ("printout-device 0\nprint-level 1", {}),
        ("printout-device -1\nprint-level 1\nprintout-device 6", {"print_level": 1}),
    ],
)
def test_galahads_conventions(lines, options):
    assert read_line(lines) == options


@pytest.mark.parametrize(
    "line",
    [
        "print-level 1.5",
        "print-level",
        "print-level 1 2",
        "printout-device six",
        "space-critical perhaps",
        "relative-accuracy-required 1,5",
        "relative-accuracy-required NaN",
        "relative-accuracy-required 1D999",
        "relative-accuracy-required -0.5",
    ],
)
def test_bad_values(line):
    with pytest.raises(ValueError, match=f"line 2: {line.split()[0]}"):
        read_line(line)


def test_unknown_keyword_and_missing_parts():
    with pytest.warns(UserWarning, match="line 2: unknown LSTR keyword 'radius'"):
        assert read_line("radius 3") == {}
    for text, message in [
        ("BEGIN RUNLSTR\nEND", "no BEGIN LSTR"),
        ("", "no BEGIN LSTR"),
        ("\nBEGIN LSTR\nprint-level 1", "line 2: BEGIN LSTR has no END"),
        ("BEGIN LSTR\nBEGIN LSRT\nEND", "line 1: BEGIN LSTR has no END"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_specfile(io.StringIO(text), "LSTR")
    with pytest.raises(ValueError, match="solver must be"):
        read_specfile(io.StringIO(TEXT), "LSQR")


@each_two_pass
def test_galahads_templates(kind):
    path = data_file(f"../specfiles/RUN{kind.__name__}.assembled.SPC")
    if not path.exists():
        pytest.skip("GALAHAD's specfiles are not beside the public matrices")
    assert read_specfile(path, kind.__name__) == {}
    options = read_specfile(io.StringIO(path.read_text().replace("\n!", "\n ")), kind.__name__)
    assert (options["stop_relative"], options["prefix"], "itmax" in options) == (1e-8, "", False)
    assert solved(kind, *galahad(), **options).status == (-30 if kind is LSTR else 0)

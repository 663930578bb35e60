"""A and b in tables, as programs and people write them."""

from pathlib import Path

import numpy as np
import pytest
from cli.running import MTX, A, B, X, error_of, file_of, solution, written
from numpy.testing import assert_allclose

TABLES_OF_A = {
    "no heading": "1.5,0\n0,-20\n3,4\n",
    "aligned": "  1.5\t\t0\n    0   -2D1\n\t3\t4\n",
    "heading": "u,v\n1.5,0\n0,-20\n3,4\n",
    "pandas": ",u,v\n0,1.5,0.0\n1,0.0,-20.0\n2,3.0,4.0\n",
    "pandas twice": ",Unnamed: 0,u,v\n0,7,1.5,0.0\n1,2,0.0,-20.0\n2,5,3.0,4.0\n",
    "pandas without names": ",0,1\n0,1.5,0.0\n1,0.0,-20.0\n2,3.0,4.0\n",
    "pandas without names, with tabs": "\t0\t1\n0\t1.5\t0.0\n1\t0.0\t-20.0\n2\t3.0\t4.0\n",
    "only decimal commas": "u;v\n1,5;0,0\n0,0;-20,0\n3,0;4,0\n",
    "pandas with dates": "\tu\tv\n2020-01-01 12:00\t1.5\t0\n2020-01-02 12:00\t0\t-20\n"
    "2020-01-03 12:00\t3\t4\n",
    "pandas printed": "     u   v\n0  1.5   0\n1  0.0 -20\n2  3.0   4\n",
    "R": '"u" "v"\n"1" 1.5 0\n"2" 0 -20\n"3" 3 4\n',
    "savetxt": written(np.savetxt, A, delimiter=",", header="u,v"),
    "Excel in German": "sep=;\r\nLänge;Höhe\r\n1,5;0\r\n0;-20\r\n3;4\r\n;\r\n".encode("cp1252"),
    "Excel's Unicode text": "run 1\trun 2\r\n1.5\t0\r\n0\t-20\r\n3\t4\r\n".encode("utf-16"),
    "a sheet": "Trial 7,,,\n,,,\nu,,growth %,\nm,,kg,\n1.5,,0,\n0,,-20,\n,,,\n3,,4,\n",
    "a label like a comment": ",u,v\nnorth,1.5,0\n#3,0,-20\nwest,3,4\n",
    "only such labels": "#,u,v\n#1,1.5,0\n#2,0,-20\n#3,3,4\n",
    "marks in labels": ",u,v\nApt #3,1.5,0\n2 % milk,0,-20 # or 1,2\nGo !,3,4\n",
    "marks in every label": "\tu\tv\nApt #1\t1.5\t0\nApt #2\t0\t-20\nApt #3\t3\t4\n",
    "marks in headings": "% fat,# of rooms\n1.5,0\n0,-20\n3,4\n",
    "a mark as a heading": "%,v\n1.5,0\n0,-20\n3,4\n",
    "a count under a mark": "#,v\n1.5,0\n0,-20\n3,4\n",
    "numbered comments": "1.5 0 #1 first\n0 -20 #2 second\n3 4 #3\n",
    "comments after tabs": "u\tv\n1.5\t0\t# a\n0\t-20\t# b\n3\t4\t# c\n",
    "commas in comments": "u,v\n1.5,0 # a, b\n0,-20 # c, d\n3,4 # e, f\n",
    "comments": '# "open\n1.5 0 # a, b\n# c, d\n0 -20 ! e, f\n3 4 % 5" g\n',
    "semicolons in labels": ",u,v\na;b,1.5,0\nc;d,0,-20\ne;f,3,4\n",
    "commas in labels": "|u|v\nLyon, F|1.5|0\nBonn, D|0|-20\nBern, CH|3|4\n",
    "line breaks in headings": '"u\n# of m","v,\n\n""w"""\n1.5,0\n0,-20\n3,4\n',
    "line breaks in labels": ',u,v\n"a\n#1,2,3",1.5,0\n5" b,0,-20\n"c;\n\nd",3,4\n',
    "quoted decimal commas": 'u,v\n"1,5",0\n0,-20\n3,4\n',
    "years": ",2019,2020\nnorth,1.5,0\nsouth,0,-20\nwest,3,4\n",
}


@pytest.mark.parametrize("form", TABLES_OF_A)
def test_tables_of_a(form, capsys):
    assert_allclose(solution(file_of(TABLES_OF_A[form]), "b.npy"), X)
    assert capsys.readouterr().err == ""


def test_a_heading_of_numbers_is_never_silent(capsys):
    Path("b.csv").write_text("0\n1.5\n-2000.0\n0.25\n")
    assert_allclose(solution(file_of("0,1\n1.5,0.0\n0.0,-20.0\n3.0,4.0\n"), "b.csv"), X)
    assert capsys.readouterr().err.count("is read as the numbers of the columns") == 2
    assert_allclose(solution(file_of("0,1\n2,0\n")), [0.5, 1])
    assert "line 1 (0, 1) is read as data" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        ",u,v\na,1.5,0\n#b,7,7\nc,0,-20\nd,3,4\n",
        "u,v,\n1.5,0,\n#7,7,x\n0,-20,\n3,4,\n",
        "u,v\n1.5,0\n#7,7\n0,-20\n3,4\n",
        "1.5 0\n0 -20\n%7 7\n3 4\n",
    ],
)
def test_a_comment_that_could_be_a_row(content, capsys):
    assert_allclose(solution(file_of(content), "b.npy"), X)
    assert "line 3 is left out as a comment" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        'u,"% of\nall"\n1,"1,773.9"\n1,"-2,000"\n1,226.1\n1,4\n',
        "% of all;u\n1.773,9;1\n-2.000;1\n226,1;1\n4;1\n",
        "u\t% of all\n1\t1,000,000\n1\t-999,999\n1\t1\n1\t2\n",
    ],
)
def test_thousands_marks(content):
    assert_allclose(solution(file_of(content), "--column", "% of all"), [1])


@pytest.mark.parametrize(("heading", "name"), [("X,u,v\n", "X"), ("", "1")])
def test_a_first_column_that_counts_the_rows(heading, name, capsys):
    table = file_of(heading + "1,1.5,0\n2,0,-20\n3,3,4\n")
    solution(table, "b.npy")
    assert f"pass --ignore {name}" in capsys.readouterr().err
    assert_allclose(solution(table, "b.npy", "--ignore", name), X)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("separator", ", \t")
def test_a_long_table(separator, capsys):
    values = np.random.default_rng(0).standard_normal((1500, 3))
    text = written(np.savetxt, values, delimiter=separator).decode()
    text = "A title\n\n" + separator.join("uvy") + "\n" + text
    x = np.linalg.lstsq(values[:, :2], values[:, 2])[0]
    for ending in ("", "# the end\n"):
        assert_allclose(solution(file_of(text + ending), "--column", "y"), x)
    for row in (["1", "nan", "3"], ["1", "2"], ["1", "1_0", "3"]):
        capsys.readouterr()
        assert "line 1504" in error_of(capsys, file_of(text + separator.join(row)), "--column", "y")


def test_logicals():
    x = solution(file_of("one,treated\n1,False\n1,True\n1,TRUE\n"), "b.npy")
    assert_allclose(x, [B[0], B[1:].mean() - B[0]])


DATA = 'id,u,Outcome,v,place\n4,1.5,1.5,0,"Lyon, #2"\n9,0,-2000,-20,\n6,3,0.25,4,"two\nlines"\n'


def test_a_and_b_in_one_table(capsys):
    data, flags = file_of(DATA), ["--column", "outcome", "--ignore", "id", "--ignore", "place"]
    assert_allclose(solution(data, *flags), X)
    *_, title, u, v = map(str.split, capsys.readouterr().out.splitlines())
    assert (title, u[0], v[0]) == (["x:"], "u", "v")
    assert_allclose([float(u[1]), float(v[1])], X)
    assert_allclose(solution(data, data, *flags), X)
    assert_allclose(solution(data, *flags[:4]), X)
    assert "column 'place' is left out: it holds text" in capsys.readouterr().err
    solution(data, *flags[2:])
    assert "b is all ones; if a column is b" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (",y\n0,1.5\n1,-2000.0\n2,0.25\n", ""),
        (",y\n0,1.5\n1,-2000.0\n2,0.25\n", "--column y"),
        (",0\n0,1.5\n1,-2000.0\n2,0.25\n", "--column 0"),
        ('"","x"\n"1",1.5\n"2",-2000\n"3",0.25\n', ""),
        ("1 1.5\n2 -2000\n3 0.25\n", "--column 2"),
        ("# t y\n1 1.5\n2 -2000\n3 0.25\n", "--column y"),
        ("day;y\n1.3.2020;1,5\n2.3.2020;-2000\n3.3.2020;0,25\n", "--column y"),
        ("place,y\na,1.5\nb,-2000\nc,0.25\n", ""),
        (",y\n-,kg\n0,1.5\n1,-2000.0\n2,0.25\n", ""),
        (DATA, "--column Outcome"),
        (written(np.save, np.c_[0:3, B]), "--column 2"),
    ],
    ids=range(11),
)
def test_a_column_as_b(content, flags):
    assert_allclose(solution("A.mtx", file_of(content), *flags.split()), X)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("u,v\n1.5,0\n0,\n3,4\n", "", "line 3, column v: '' is not a finite number: a value is"),
        ("1.5,oops\n0,-20\n3,4\n", "", "line 1, column 2: 'oops'"),
        (",0.5\n0,-20\n3,4\n", "", "line 1, column 1: ''"),
        ("u,v\n1.5,#N/A\n0,-20\n3,4\n", "", "line 2, column v: '#N/A'"),
        ("u,v\n1.5,0\n0,1e999\n3,4\n", "", "line 3, column v: '1e999'"),
        ("u,v\n1,5,0\n0,-20\n3,4\n", "", "line 2 has 3 values, but most lines have 2"),
        ("u\n1,5\n2,5\n3,5\n", "", "a comma could be"),
        ("u,v\n1,5,0,1\n2,5,0,2\n3,5,4,0\n", "", "the heading on line 1 has 2 names"),
        ("u;v\n1,500;0\n0;-20\n3;4\n", "", "a comma could be"),
        ("u;v\n1,5;0\n0;-2.000\n3;4\n", "", "a comma could be"),
        (",u\na,1\nb,2\nTotal,3\n", "", "line 4 holds totals"),
        ("1,5;oops\n0,0;-20,0\n3,0;4,0\n", "", "line 1, column 2: 'oops'"),
        ("u,v\n", "", "no numbers"),
        ('u,note\n1,a\n2,"b\n3,c\n', "--ignore note", "line 3 opens a quotation"),
        (",u\n0,about 1.5\n1,0\n2,3\n", "", "line 2, column u: 'about 1.5'"),
        ("u,price\n1,$5\n2,$7\n", "", "line 2, column price: '$5'"),
        ("u,v\n1,\n2,\n", "", "line 2, column v: ''"),
        ("1,,2\n3,,4\n", "", "line 1, column 2: ''"),
        (DATA, "--ignore place", "column 'id' seems to number the rows"),
        (DATA, "--column y", "no column 'y', only id, u, Outcome, v, place"),
        ("y,y\n1,2\n3,4\n", "--column y", "columns 1 and 2 are all called 'y'"),
        ("y\n1\n3\n", "--column y", "no column left"),
        (MTX, "--column y", "--column needs a file for b"),
        (MTX, "--ignore y", "not a table"),
    ],
    ids=range(24),
)
def test_bad_tables_of_a(content, flags, message, capsys):
    assert message in error_of(capsys, file_of(content), *flags.split())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n,y\n0,1.5\n1,-2000\n2,0.25\n", "column n could be an index"),
        ("y,s\n1.5,0.1\n-2000,0.2\n0.25,0.3\n", "column s could be an index"),
        ("case,y\n17,1.5\n4,-2000\n9,0.25\n", "column case could be an index"),
        ("time (s),y\n0.11,1.5\n0.4,-2000\n0.45,0.25\n", "column time (s) could be an index"),
        (",y\n0,\n1,\n2,\n", "line 2, column y: ''"),
        ("1.5 0.3\n-2000 0.1\n0.25 0.7\n", "two parts of one complex number"),
        ("-1,5\n-2000,0\n0,25\n", "a comma could be"),
        ("y\n1,234.5\n7,000.0\n2,500.25\n", "a comma could be"),
        (written(np.save, np.c_[0:3, B]), "its first column counts the rows"),
        (written(np.save, np.ones((2, 3))), "each right-hand side must be a column"),
    ],
    ids=range(10),
)
def test_several_columns_that_could_be_a_misreading(content, message, capsys):
    assert message in error_of(capsys, "A.mtx", file_of(content))

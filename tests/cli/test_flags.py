"""The flags, the reports and the exit codes."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest
from cli.running import BANNER, MTX, A, B, X, error_of, file_of, solution, written
from inverse_problems import inverse
from numpy.testing import assert_allclose
from problems import Oracle, assert_close, galahad, norm

from lsqsolve import Info, load, lsqr, lstr, plot_history
from lsqsolve.cli import main
from lsqsolve.cli._options import FLAGS


def test_demo():
    printed = subprocess.check_output([sys.executable, "-m", "lsqsolve", "demo"], text=True)
    assert printed.count("CONVERGED") == 4
    assert "6.5424878" in printed


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        ("", {}),
        ("--method lsmr --damp 2 --atol 1e-12", {"damp": 2}),
        ("--method lstr --radius 3 --stop-relative 1e-12", {"radius": 3}),
        ("--method lsrt --sigma 2 --p 4", {"sigma": 2, "p": 4}),
        ("--reorthogonalise 2 --no-verify", {}),
        ("--reorthogonalise auto --verify --xtol 1e-9 --least-singular-value 3", {}),
    ],
)
def test_methods(flags, problem, capsys):
    x = solution("A.mtx", "b.npy", "--json", *flags.split())
    assert_close(x, Oracle(A, B).solve(**problem), 1e-9)
    report = json.loads(capsys.readouterr().out)
    assert set(report) == {"status", "message", "rows", "columns", *attrs.fields_dict(Info)}
    assert (report["status"], report["converged"]) == (0, True)
    assert report["r_norm"] == pytest.approx(norm(A @ x - B))


def test_bounds(capsys):
    first = A[:, 0] @ (B - 2 * A[:, 1]) / (A[:, 0] @ A[:, 0])  # the best beside x[1] = 2
    assert_allclose(solution("A.mtx", "b.npy", "--upper", "2", "--lower", "-1e3"), [first, 2])
    assert_allclose(solution("A.mtx", "b.npy", "--upper", file_of("inf\n2\n")), [first, 2])
    assert solution("A.mtx", "b.npy", "--lower", "-0.5,-inf", "--upper", "inf,2")[0] == -0.5
    capsys.readouterr()
    for flags, message in [
        ("--method blls", "needs --lower or --upper"),
        ("--method lsmr --lower 0", "--lower is for --method blls"),
        ("--lower 1 --upper 0", "lies between"),
        ("--lower 0,0,0", "shape (2,)"),
        ("--lower 0 --standard-errors", "not blls"),
    ]:
        assert message in error_of(capsys, "A.mtx", "b.npy", *flags.split())


def test_b_defaults_to_ones():
    assert_allclose(solution("A.mtx"), Oracle(A, np.ones(3)).damped())


def test_not_converged_and_then_resumed(capsys):
    assert main(["solve", "A.mtx", "--itmax", "1", "--checkpoint", "state"]) == 1
    assert "ITERATION_LIMIT" in capsys.readouterr().out
    assert "b is not" in error_of(capsys, "A.mtx", "b.npy", "--checkpoint", "state")
    assert load("state").info.iter == 1
    assert_allclose(solution("A.mtx", "--checkpoint", "state"), Oracle(A, np.ones(3)).damped())
    assert load("state").info.products == 5


def test_specfile(capsys):
    spec = file_of("BEGIN LSTR\nmaximum-number-of-iterations 0\nprint-level 1\ncolour red\nEND\n")
    arguments = [
        "solve",
        "A.mtx",
        "--method",
        "lstr",
        "--radius",
        "9",
        "--specfile",
        spec,
        "--json",
    ]
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["iter"] == 0
    assert "warning: given, line 4" in err
    assert main([*arguments, "--itmax", "9"]) == 0


def test_plot_and_progress(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["solve", "A.mtx", "--plot", "history.png"]) == 0
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")
    assert re.search("LSQR: 2it.*gradient .*, target ", capsys.readouterr().err)


def test_plot_history():
    result = lstr(*galahad(), radius=1, history=True)
    gradient, *_, multiplier = plot_history(result).axes
    assert list(gradient.lines[0].get_ydata()) == [info.grad_norm for info in result.history]
    assert multiplier.lines[0].get_ydata()[-1] == pytest.approx(1.384490578)
    assert len(plot_history(lsqr(A, 0 * B, history=True)).axes) == 3
    with pytest.raises(ValueError, match="history=True"):
        plot_history(lsqr(A, B))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: A"),
        ("missing.mtx", "missing.mtx: No such file"),
        (".", "directory"),
        ("b.npy", "not a matrix"),
        ("A.mtx A.mtx", "not one row or column"),
        ("A.mtx --method cg", "invalid choice"),
        ("A.mtx --method lstr", "needs --radius"),
        ("A.mtx --radius 1", "--radius is for --method lstr"),
        ("A.mtx --method lsdp", "needs --noise"),
        ("A.mtx --precond rows", "invalid choice"),
        ("A.mtx --method lstr --radius 1 --precond columns", "is for --method lsqr or lsmr"),
        ("A.mtx --penalty b.npy", "needs --damp"),
        ("A.mtx --penalty b.npy --damp 1", "penalty"),
        ("A.mtx --reorthogonalise all", "reorthogonalise must be"),
        ("A.mtx --xtol 1e-6", "xtol"),
        ("A.mtx --damp nan", "damp must be finite"),
        ("A.mtx --specfile A.mtx", "--specfile is for"),
        ("A.mtx --output A.mtx", "would overwrite"),
        ("A.mtx --output nowhere/x.npy", "can be written"),
        ("A.mtx --checkpoint b.npy", "not an lsqsolve checkpoint"),
        ("A.mtx --plot history.txt", "must end in"),
    ],
)
def test_bad_arguments(arguments, message, capsys):
    assert message in error_of(capsys, *arguments.split())
    assert Path("A.mtx").read_text() == MTX


def test_help_on_a_terminal_without_unicode(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    with pytest.raises(SystemExit, match="0"):
        main(["solve", "--help"])
    assert b"The default is 6.7e+06. With blls it is 0. For lsqr, lsmr, blls." in b" ".join(
        sys.stdout.buffer.getvalue().split()
    )


def test_every_flag_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
    assert [flag.spelling for flag in FLAGS if f"`{flag.spelling}" not in manual] == []


def test_a_small_column(capsys):
    rows = np.c_[np.ones(20), np.arange(20) % 2, 1.7e9 + 1e6 * np.arange(20)]
    table = np.c_[rows, 2 * rows[:, 1] + 0.01 * np.cos(np.arange(20))]
    np.savetxt("data.csv", table, delimiter=",", header="one,treated,when,y", comments="")
    arguments = "data.csv", "--column", "y", "--atol", "1e-6"
    solution(*arguments)
    assert re.search("column treated is .* Pass --precond columns,", capsys.readouterr().err)
    solution(*arguments, "--no-verify")
    assert solution(*arguments, "--precond", "columns")[1] == pytest.approx(2, abs=0.01)
    assert capsys.readouterr().err == ""


def test_advice_names_flags(capsys):
    assert main(["solve", "A.mtx", "--conlim", "1"]) == 1
    assert "--precond auto, more damping (--damp), or --conlim 0" in capsys.readouterr().err


@pytest.mark.parametrize("word", ["auto", "cholesky"])
def test_a_factorisation(word):
    A = np.vander(np.linspace(0, 1, 50), 13)
    np.savetxt("powers.csv", np.c_[A, A.sum(axis=1)], delimiter=",")
    assert solution("powers.csv", "--column", "14", "--precond", word) == pytest.approx(
        np.ones(13), abs=1e-4
    )


def test_an_unknown_noise_level(capsys):
    problem = inverse("gravity", 40)
    b = problem.data(0.01)
    np.savez("gravity.npz", A=problem.A, b=b)
    assert problem.excess(solution("gravity.npz", "--method", "lscv"), b) < 1.6
    np.savez("identity.npz", A=np.eye(40), b=b)
    assert main(["solve", "identity.npz", "--method", "lscv"]) == 1
    assert "no clear minimum" in capsys.readouterr().err


def test_the_noise_level(capsys):
    x = solution("A.mtx", "b.npy", "--method", "lsdp", "--noise", "900")
    assert norm(A @ x - B) == pytest.approx(900)
    assert_close(x, Oracle(A, B).solve(radius=norm(x)), 1e-7)
    capsys.readouterr()
    assert main(["solve", "A.mtx", "b.npy", "--method", "lsdp", "--noise", "1"]) == 1
    out, err = capsys.readouterr()
    assert out.startswith("INFEASIBLE")
    assert f"least residual is {norm(A @ X - B):.6g}" in err


def test_inverse_scale():
    x = solution(
        "A.mtx", "b.npy", "--method", "lstr", "--radius", "3", "--inverse-scale", "columns"
    )
    lengths = np.linalg.norm(A, axis=0)
    assert_close(x * lengths, Oracle(A / lengths, B).solve(radius=3), 1e-7)


@pytest.mark.parametrize(
    ("content", "L"),
    [
        ("0\n3\n", [[0, 0], [0, 3]]),
        ("0 3\n", [[0, 0], [0, 3]]),
        (written(np.save, np.array([0.0, 3.0])), [[0, 0], [0, 3]]),
        ("1,-1\n0,2\n", [[1, -1], [0, 2]]),
        (BANNER + "1 2 2\n1 1 1\n1 2 -1\n", [[1, -1]]),
        (written(np.save, np.array([[1.0, -1.0]])), [[1, -1]]),
    ],
    ids=range(6),
)
def test_penalty(content, L):
    x = solution("A.mtx", "b.npy", "--damp", "2", "--penalty", file_of(content))
    assert_allclose(x, np.linalg.solve(A.T @ A + 4 * np.transpose(L) @ L, A.T @ B))

"""Finding A and b among what the user's files hold."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from lsqsolve._warn import warn
from lsqsolve.cli._files.arrays import Arrays
from lsqsolve.cli._files.formats import naming, read_file
from lsqsolve.cli._files.table import TextTable, find_column

_ROW_LABEL = re.compile(r"(?i:(.*[_ .])?id|index|idx|row|obs|observation|no\.?|nr\.?)|.*[a-z]I[dD]")
# What R, readr, pandas and Excel call a first column that had no name.
_MADE_UP_NAME = re.compile(r"X(\.?\d)?|V1|\.\.\.1|rownames|level_0|Column ?1|[01]")
_ABSCISSA = re.compile(r"(t|time|timestamp|date|day|month|year)\b", re.IGNORECASE)


@frozen(eq=False)
class Dataset:
    A: Any
    b: Any
    unknowns: Sequence[str]  # the names of A's columns, if its file gives them
    outcomes: Sequence[str]  # the names of b's columns, if there are several


@frozen(eq=False)
class _Columns:
    values: Any
    names: Sequence[str] = ()


def read_dataset(
    a_path: str, b_path: str | None, chosen: Sequence[str], ignored: Sequence[str]
) -> Dataset:
    """Read A and b. `chosen` names the columns that hold b, and `ignored` those that A leaves."""
    with naming(a_path):
        a_file = read_file(a_path)
        if b_path is not None and chosen and _is_same_file(a_path, b_path):
            b_path = None
        A = _matrix(a_file, ignored, taken=chosen if b_path is None else ())
    m = A.values.shape[0]
    if b_path is not None:
        with naming(b_path):
            b = _right_hand_side(read_file(b_path, None if chosen else m), chosen, m)
            if b.values.shape == A.values.shape != (m, 1) and _is_same_file(a_path, b_path):
                raise ValueError("it is A again, not one row or column: choose b with --column")
    elif chosen or (isinstance(a_file, Arrays) and a_file.holds_b()):
        with naming(a_path):
            if isinstance(a_file, Arrays) and not a_file.holds_b():
                raise ValueError("it is not a table and holds no b, so --column needs a file for b")
            b = _right_hand_side(a_file, chosen, m)
    else:
        b = _Columns(np.ones((m, 1), A.values.dtype))
        if isinstance(a_file, TextTable) and a_file.headings:
            warn(f"{a_path}: b is all ones; if a column is b, name it with --column", UserWarning)
        elif isinstance(a_file, Arrays) and len(a_file.names) > 1:
            found = ", ".join(a_file.names)
            warn(f"{a_path}: b is all ones, since none of {found} is called b", UserWarning)
    if b.values.shape[1] == 1:
        return Dataset(A.values, b.values[:, 0], A.names, ())
    return Dataset(A.values, b.values, A.names, b.names)


def read_factor(path: str) -> Any:
    """Read a matrix, or a vector that stands for a diagonal: one column, or one line of text."""
    with naming(path):
        file = read_file(path)
        values = file.numbers(file.data_columns()) if isinstance(file, TextTable) else file.only()
    is_one_line = isinstance(file, TextTable) and len(file.lines) == 1
    return _dense(values).reshape(-1) if is_one_line or values.shape[1:] == (1,) else values


def _dense(array: Any) -> Any:
    return array if isinstance(array, np.ndarray) else array.toarray()


def _is_same_file(first: str, second: str) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _matrix(file: TextTable | Arrays, ignored: Sequence[str], taken: Sequence[str]) -> _Columns:
    if isinstance(file, TextTable):
        return _matrix_in_table(file, [*ignored, *taken])
    if ignored:
        raise ValueError("it is not a table, so --ignore has no column to leave out")
    A = file.named("A")
    if A.ndim != 2 or 0 in A.shape:
        raise ValueError(f"it holds an array of shape {A.shape}, not a matrix")
    return _Columns(A)


def _matrix_in_table(table: TextTable, left_out: Sequence[str]) -> _Columns:
    unwanted = {find_column(name, table.names) for name in left_out}
    columns = _without_text(table, [j for j in table.data_columns() if j not in unwanted])
    if not columns:
        raise ValueError("it has no column left for A")
    for j in columns:
        if _ROW_LABEL.fullmatch(table.names[j]) and _are_labels(table.numbers([j])[:, 0]):
            raise ValueError(
                f"column {table.names[j]!r} seems to number the rows: leave it out with --ignore, "
                "or rename it if it belongs in A"
            )
    names = [table.names[j] for j in columns] if table.headings else []
    A, first = table.numbers(columns), table.names[columns[0]]
    if _MADE_UP_NAME.fullmatch(first) and _counts_rows(A):
        advice = f"if it does not belong in A, pass --ignore {first}"
        warn(f"column {first!r} counts the rows: {advice}", UserWarning)
    return _Columns(A, names)


def _counts_rows(array: Any) -> bool:
    """Whether the first of several columns counts the rows, from 0 or 1."""
    m, k = array.shape
    return bool(k > 1 and m > 2 and array[0, 0] in (0, 1) and (np.diff(array[:, 0]) == 1).all())


def _without_text(table: TextTable, columns: Sequence[int]) -> list[int]:
    text = [j for j in columns if table.is_text(j)]
    if text and not table.headings:
        return list(columns)  # to be refused, at a line and a column
    for j in text:
        example = max(table.cells[j][:10], key=len)[:40]
        warn(f"column {table.names[j]!r} is left out: it holds text ({example!r})", UserWarning)
    return [j for j in columns if j not in text]


def _right_hand_side(file: TextTable | Arrays, chosen: Sequence[str], m: int) -> _Columns:
    """Return b with shape (m, k)."""
    b = _b_in_table(file, chosen) if isinstance(file, TextTable) else _b_in_arrays(file, chosen)
    rows, k = b.values.shape
    if rows != m:
        hint = ": if the first is a count or a heading, remove it" * (rows == m + 1)
        hint = ": each right-hand side must be a column" if k == m > 1 else hint
        raise ValueError(
            f"it holds {rows} {'rows' if k > 1 else 'values'}, but A has {m} rows{hint}"
        )
    return b


def _b_in_arrays(file: Arrays, chosen: Sequence[str]) -> _Columns:
    b = file.named("b")
    if 0 in b.shape or sum(size > 1 for size in b.shape) > 2:
        raise ValueError(f"it holds an array of shape {b.shape}, not a vector or a matrix")
    b = np.squeeze(_dense(b))
    b = b if b.ndim == 2 else b.reshape(-1, 1)
    names = [str(j + 1) for j in range(b.shape[1])]
    if chosen:
        return _Columns(b[:, [find_column(name, names) for name in chosen]], chosen)
    if _counts_rows(b):
        raise _unclear("its first column counts the rows", names)
    return _Columns(b, names)


def _b_in_table(table: TextTable, chosen: Sequence[str]) -> _Columns:
    columns = [find_column(name, table.names) for name in chosen]
    if not chosen:
        offered = table.data_columns()
        if len(table.lines) == 1 and not table.headings:
            return _Columns(table.numbers(offered).T)
        columns = _without_text(table, offered) or offered
        if len(offered) > 1 and (doubt := _doubt_about(table, columns)):
            cause = f"line {table.lines[0]} has {len(offered)} values and {doubt}"
            raise _unclear(cause, [table.names[j] for j in offered])
    return _Columns(table.numbers(columns), [table.names[j] for j in columns])


def _unclear(cause: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{cause}, so it is unclear which column is b: choose among {', '.join(names[:20])} with "
        "--column, once for each solve"
    )


def _doubt_about(table: TextTable, columns: Sequence[int]) -> str | None:
    """Say why the columns might not all be right-hand sides, if there is any reason."""
    table.refuse_split_numbers()
    for j in columns:
        name = table.names[j]
        if table.is_text(j):
            return f"column {name} holds text"
        is_named_so = _ROW_LABEL.fullmatch(name) or _ABSCISSA.match(name)
        if is_named_so or _could_be_index(table.numbers([j])[:, 0], is_first=j == columns[0]):
            return f"column {name} could be an index"
    if not table.headings and len(columns) == 2:
        return "no heading, as if they were the two parts of one complex number"
    return None


def _could_be_index(values: Any, *, is_first: bool) -> bool:
    """An index is evenly spaced, or it comes first and is sorted or holds distinct integers."""
    if np.iscomplexobj(values):
        return False
    steps = np.diff(values)
    if len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return True
    is_sorted = len(steps) >= 4 and (steps >= 0).all() and steps.any()
    return is_first and bool(is_sorted or _are_labels(values))


def _are_labels(values: Any) -> bool:
    are_counts = np.isrealobj(values) and (values % 1 == 0).all() and values.min() >= 0
    return are_counts and len(set(values)) == len(values)

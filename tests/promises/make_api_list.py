"""List the public names and signatures of the installed lsqsolve, once for each release.

    PYTHONPATH=tests python tests/promises/make_api_list.py > tests/fixtures/public_api_1.2.txt

A list is a promise to those who have written against it, so it is never made again.
"""

import contextlib
import enum
import inspect
import io
import re

from docs.manual import PUBLIC

from lsqsolve.cli import main


def bare_signature(function):
    def bare(parameter):
        default = parameter.default
        default = int(default) if isinstance(default, enum.IntEnum) else default
        return parameter.replace(annotation=parameter.empty, default=default)

    return str(inspect.Signature(list(map(bare, inspect.signature(function).parameters.values()))))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lsqsolve")]
    return sorted({name for base in ours for name in vars(base) if name[0] != "_"})


def lines_of(name, thing):
    if isinstance(thing, enum.EnumType):
        for member in thing:
            yield f"{name}.{member.name}" + f" = {member.value}" * isinstance(member, int)
    elif inspect.isclass(thing) and issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        is_protocol = getattr(thing, "_is_protocol", False)
        yield name + (bare_signature(thing) if callable(thing) and not is_protocol else "")
        for member in members(thing) if inspect.isclass(thing) else ():
            yield from lines_of(f"{name}.{member}", getattr(thing, member))


def flags_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (--[\w-]+)", text.getvalue(), re.MULTILINE)))


if __name__ == "__main__":
    for name, thing in PUBLIC.items():
        print(*lines_of(name, thing), sep="\n")
    for command in ("solve", "demo"):
        print(
            *(f"lsqsolve {command} {flag}".strip() for flag in ("", *flags_of(command))), sep="\n"
        )

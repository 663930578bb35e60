"""What ``help`` shows: the keywords in groups, and of a class only what was written for it."""

import re
from abc import ABCMeta
from collections.abc import Collection
from os.path import dirname

_HOME = dirname(__file__)

# A keyword that is not named here belongs to the problem, and comes before all of these.
KEYWORD_GROUPS = {
    "": "damp weights penalty precond inverse_scale x0 covariance variance",
    "When to stop": "xtol least_singular_value atol btol conlim stop_relative stop_absolute ftol "
    "gtol itmax itmin time_limit max_evaluations max_products",
    "Watching and saving": "callback progress history checkpoint checkpoint_every",
    "Memory for fewer products": "reorthogonalise extra_vectors local_size",
    "Vectors": "dtype space keepdims unit_vectors",
    "Checks": "verify check_products check_jacobian",
    "Printing": "print_level out prefix print_gap start_print stop_print",
    "Seldom needed": "steihaug_toint fraction_opt itmax_on_boundary first_step tabulate bitmax "
    "ctest itn_test wantse",
}
_GROUP_OF = {name: title for title, names in KEYWORD_GROUPS.items() for name in names.split()}
_RANKS = {name: rank for rank, name in enumerate(_GROUP_OF, 1)}


def keyword_rank(name: str) -> int:
    return _RANKS.get(name, 0)


def with_grouped_keywords(docstring: str, keywords: Collection[str]) -> str:
    """Sort the entries of a docstring's Parameters, and give each group a title."""

    def regroup(section: re.Match[str]) -> str:
        indent, text, title = section[2], section[1], ""
        entries = re.findall(rf"^({indent}(\S+).*\n(?:{indent} .*\n)*)", section[3], re.M)
        for entry, name in sorted(entries, key=lambda e: keyword_rank(e[1]) * (e[1] in keywords)):
            if name in keywords and _GROUP_OF.get(name, "") != title:
                title = _GROUP_OF[name]
                text += f"\n{indent}{title}:\n"
            text += entry
        return text

    return re.sub(r"^(( *)Parameters\n *-+\n)((?:.+\n)+)", regroup, docstring, flags=re.M)


class PlainHelp(ABCMeta):
    """Lists only the special methods that were written here, and not those that attrs makes.

    It derives from ABCMeta so that a class can still have abstract bases.
    """

    def __dir__(cls) -> list[str]:
        def is_shown(name: str) -> bool:
            code = getattr(getattr(cls, name, None), "__code__", None)
            return not name.startswith("__") or bool(code and code.co_filename.startswith(_HOME))

        return list(filter(is_shown, super().__dir__()))

"""The reference leaves nothing out."""

import inspect
import re
import runpy

from docs.manual import PUBLIC, ROOT, members_of

import lsqsolve
from lsqsolve.compat._galahad_options import CONTROLS


def test_every_public_name_has_a_generated_page():
    pages = runpy.run_path(ROOT / "docs/_site/reference_pages.py")["pages"]()
    assert len({file.lower() for file in pages}) == len(pages)
    for full_name, thing in PUBLIC.items():
        module, _, name = full_name.rpartition(".")
        pattern = rf"currentmodule:: {module}\n\n\.\. auto\w+:: {name}\b"
        (page,) = (text for text in pages.values() if re.search(pattern, text))
        assert set(members_of(thing)) <= set(re.findall(r":: (\w+)", page)), full_name


def test_the_overview_has_every_name_option_and_reason():
    overview = (ROOT / "docs/reference.md").read_text("utf-8")
    names = {*lsqsolve.__all__, *lsqsolve.Reason.__members__}
    for solver in ("LSQR", "LSMR", "LSTR", "LSRT", "LSDP"):
        names |= inspect.signature(getattr(lsqsolve, solver)).parameters.keys() - {"b", "n"}
    assert sorted(name for name in names if not re.search(rf"`{name}\b", overview)) == []


def test_every_keyword_of_a_specfile_is_listed():
    moving = (ROOT / "docs/moving.md").read_text("utf-8")
    assert [c.keyword for c in CONTROLS.values() if f"`{c.keyword}`" not in moving] == []

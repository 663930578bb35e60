"""A Sphinx extension that draws formulas as SVG, so that they need no script and no font."""

import ziamath
from docutils import nodes

ziamath.config.svg2 = False  # plain paths, since several pictures share one page


def _drawing(writer, node, *, inline: bool) -> str:
    formula = ziamath.Latex(" ".join(node.astext().split()), size=18, inline=inline)
    style = f"vertical-align: {formula.getyofst():.1f}px"
    label = writer.attval(node.astext())
    svg = formula.svg().replace("<svg ", f'<svg style="{style}" ', 1)
    return f'<span class="drawn" role="img" aria-label="{label}">{svg}</span>'


def _inline(writer, node) -> None:
    writer.body.append(_drawing(writer, node, inline=True))
    raise nodes.SkipNode


def _block(writer, node) -> None:
    writer.body.append(f'<div class="formula">{_drawing(writer, node, inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("formulas", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}

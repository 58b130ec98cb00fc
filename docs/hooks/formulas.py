"""An MkDocs hook that typesets formulas as MathML, which browsers show without a script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        latex = latex.replace("{aligned}", "{align*}")  # the converter knows only this name
        if tag == "span":
            return convert(latex)
        return f'<div class="formula">{convert(latex, display="block")}</div>'

    return FORMULA.sub(typeset, content)

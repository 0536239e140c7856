"""A run's summary, as text and as a notebook's HTML."""

import base64
from dataclasses import dataclass
from html import escape

from ._progress import printable

_WARNING_STYLE = "border-left:4px solid #d55e00;padding:.3em .8em"


@dataclass(frozen=True)
class Section:
    name: str
    numbers: list[str]
    png: bytes

    def html(self) -> str:
        name, numbers = escape(self.name), escape("\n".join(self.numbers))
        source = "data:image/png;base64," + base64.b64encode(self.png).decode()
        picture = f'<img alt="The picture of {name}" style="max-width:100%;max-height:34em;width:auto" src="{source}">'
        return f'<h4>{name}</h4>{picture}<pre style="font-family:monospace">{numbers}</pre>'


@dataclass(frozen=True)
class Summary:
    title: str
    sections: list[Section]
    warnings: list[str]
    effort: str

    def text(self) -> str:
        lines = [self.title]
        lines += [f"warning: {warning}" for warning in self.warnings]
        for section in self.sections:
            lines += ["", section.name, *(f"  {line}" for line in section.numbers)]
        return "\n".join(map(printable, [*lines, "", self.effort]))

    def html(self) -> str:
        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        parts += [f'<p style="{_WARNING_STYLE}">Warning: {escape(warning)}</p>' for warning in self.warnings]
        parts += [section.html() for section in self.sections]
        # The classes keep Jupyter from reading a user's dollar signs as TeX.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<p>{self.effort}</p></div>'

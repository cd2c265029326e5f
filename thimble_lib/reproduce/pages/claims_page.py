"""The directive ``claims``, which tabulates what the chapters of this very build recorded."""

import re
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from thimble_lib.reproduce import sources, tables
from thimble_lib.reproduce.claims import Claim
from thimble_lib.reproduce.execute import recorded_claims

PAPER_FIGURES = {
    1: "Thimbles of the quartic model, and Langevin samples on one",
    2: "The Stokes phenomenon",
    3: "⟨φ⁸⟩ across Re σ = 0",
    4: "The exact and phase-quenched condensates",
    5: "The Gaussian approximation",
    6: "The condensate from crude Monte Carlo",
    7: "The weight along one ascent",
    8: "The effect of the residual phase",
}


class Pending(nodes.General, nodes.Element):
    """Holds a table's place until every chapter has been read."""


class ClaimsDirective(SphinxDirective):
    """Its argument picks the view: ``summary``, ``figures`` or ``chapters``."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        if self.arguments[0] not in _VIEWS:
            raise self.error(f"the view must be one of {', '.join(_VIEWS)}")
        self.env.note_reread()
        return [Pending(view=self.arguments[0])]


def figures_in(place: str) -> set[int]:
    """The figures that a place in the paper names, as in ``§3, Figs. 1 and 2``."""
    lists = re.findall(r"Figs?\.\s*(\d+(?:(?:,\s*|\s+and\s+)\d+)*)", place)
    return {int(number) for text in lists for number in re.findall(r"\d+", text)}


def fill(app: Any, doctree: nodes.document, page: str) -> None:
    """Put the tables in their places."""
    places = list(doctree.findall(Pending))
    if not places:
        return
    claims, links = [], {}
    for name in sources.chapters(Path(app.srcdir)):
        docname = f"notebooks/{name}"
        executed = Path(app.env.mystnb_config.output_folder, f"{docname}.ipynb")
        claims += recorded_claims(name, sources.read_notebook(executed))
        address = app.builder.get_relative_uri(page, docname)
        links[name] = f'<a href="{escape(address)}">{escape(app.env.titles[docname].astext())}</a>'
    for place in places:
        place.replace_self(nodes.raw("", _VIEWS[place["view"]](claims, links), format="html"))


def _summary(claims: Sequence[Claim], links: dict[str, str]) -> str:
    silent = [link for name, link in links.items() if not _of(name, claims)]
    broken = f" These chapters did not run to their end: {', '.join(silent)}." if silent else ""
    return f"<p><strong>Claims in this build: {tables.summary(claims)}.{broken}</strong></p>"


def _figures(claims: Sequence[Claim], links: dict[str, str]) -> str:
    rows = []
    for number, subject in PAPER_FIGURES.items():
        about = [claim for claim in claims if number in figures_in(claim.paper)]
        where = "; ".join(link for name, link in links.items() if _of(name, about))
        verdict = tables.summary(about) if about else "not checked"
        rows.append(
            f"<tr><td>{number}</td><td>{subject}</td><td>{where}</td><td>{verdict}</td></tr>"
        )
    head = "<tr><th>Fig.</th><th>Subject</th><th>Chapter</th><th>Claims</th></tr>"
    table = f'<table class="table"><thead>{head}</thead><tbody>{"".join(rows)}</tbody></table>'
    return f'<div class="pst-scrollable-table-container">{table}</div>'


def _chapters(claims: Sequence[Claim], links: dict[str, str]) -> str:
    return "".join(
        f"<h3>{link}</h3>{tables.as_html(_of(name, claims))}" for name, link in links.items()
    )


def _of(chapter: str, claims: Sequence[Claim]) -> list[Claim]:
    return [claim for claim in claims if claim.chapter == chapter]


_VIEWS: dict[str, Callable[[Sequence[Claim], dict[str, str]], str]] = {
    "summary": _summary,
    "figures": _figures,
    "chapters": _chapters,
}

"""Join an image, its alt text and its caption, which a notebook holds as two outputs."""

from html import unescape
from itertools import count

from docutils import nodes
from sphinx.application import Sphinx

from thimble_lib.reproduce.markup import ALT_PREFIX, ALT_SUFFIX


def attach(_app: Sphinx, doctree: nodes.document, _page: str) -> None:
    """Make a figure of each image that ``Chapter.figure`` showed."""
    numbers = count(1)
    for comment in list(doctree.findall(nodes.raw)):
        text = comment.astext().strip()
        if not text.startswith(ALT_PREFIX):
            continue
        output = comment.parent
        at = output.index(comment)
        image, _, paragraph = output[at - 1 : at + 2]
        image["alt"] = unescape(text.removeprefix(ALT_PREFIX).removesuffix(ALT_SUFFIX))
        output[at - 1 : at + 2] = []
        caption = nodes.caption("", "", *paragraph.children)
        output.insert(at - 1, nodes.figure("", image, caption, ids=[f"picture-{next(numbers)}"]))

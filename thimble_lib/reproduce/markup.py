"""Text that stays text in a page."""

import re

ALT_PREFIX, ALT_SUFFIX = "<!-- alt: ", " -->"


def literal(text: object) -> str:
    """Markdown that shows ``text`` as typed, for a caption that quotes a parameter."""
    line = " ".join(str(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f" {fence} {line} {fence}"

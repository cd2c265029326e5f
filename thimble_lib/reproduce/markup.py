"""Text and numbers as a page shows them."""

import re

ALT_PREFIX, ALT_SUFFIX = "<!-- alt: ", " -->"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def literal(text: object) -> str:
    """Markdown that shows ``text`` as typed, for a caption that quotes a parameter."""
    line = " ".join(str(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f" {fence} {line} {fence}"


def with_powers(number: str) -> str:
    """Write ``3e−09`` as ``3×10⁻⁹``."""

    def power(match: re.Match[str]) -> str:
        return "×10" + str(int(match[1].replace("−", "-"))).translate(_RAISED)

    return re.sub(r"e([+−][0-9]+)", power, number)

"""Formulas as people type them, read into SymPy expressions.

The text is parsed here and never executed. SymPy sees only numbers, symbols and the functions of
``FUNCTIONS``, and never a string to evaluate.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed | power}
    signed  = {"+" | "-"} power
    power   = atom [("^" | "**") signed]
    atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import cmath
import difflib
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, NoReturn

import sympy

from thimble_lib.errors import InputError
from thimble_lib.inputs import PASTED, quoted

MAX_LENGTH = 10_000
MAX_DEPTH = 30
MAX_EXPONENT = 1000
MAX_NUMBER = 1e300
_MAX_BITS = 5000

FUNCTIONS = {
    name: getattr(sympy, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {"ln": sympy.log}
CONSTANTS = dict.fromkeys("iIjJ", sympy.I) | {"pi": sympy.pi, "π": sympy.pi}
CONSTANTS |= dict.fromkeys("eE", sympy.E)
_NOT_HOLOMORPHIC = {"abs", "re", "im", "real", "imag", "conj", "conjugate", "arg", "sign"}
_NOT_HOLOMORPHIC |= {"floor", "ceil", "min", "max"}

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<raised>⁻?[{_RAISED[:-1]}]+) | (?P<name>{_NAME}) | (?P<sign>\*\*|\S)""",
    re.VERBOSE,
)
_HINTS = {
    ",": "a comma is ambiguous: write decimals with a point, and give a function one argument",
    "|": "a modulus is not holomorphic",
    "=": "give only the right-hand side",
    "\\": "write a plain formula, such as x^4/4 + i*x, and not LaTeX",
} | dict.fromkeys("[]{}", "use round brackets")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(role: str, text: str, names: Iterable[str]) -> Any:
    """The SymPy expression of a formula, with a plain ``Symbol`` for each of ``names`` in it.

    Decimals become exact rationals. A name of yours hides a constant, such as ``J`` or ``e``.

    Args:
        role: What to call the formula in messages.
        text: The formula.
        names: Its variables and parameters.

    Raises:
        InputError: With the cause and its place.
    """
    if not isinstance(text, str):
        raise InputError(f"{role} must be a formula in text, not {quoted(text)}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{role} is longer than {MAX_LENGTH} characters")
    symbols = {}
    for name in names:
        if not re.fullmatch(_NAME, name) or name in FUNCTIONS:
            raise InputError(f"{quoted(name)} cannot be the name of a variable or a parameter")
        symbols[name] = sympy.Symbol(name)
    return _Parser(role, text.translate(PASTED), CONSTANTS | symbols).formula()


class _Parser:
    def __init__(self, role: str, text: str, known: dict[str, Any]) -> None:
        self.role, self.text, self.known = role, text, known
        self.tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> _Token | None:
        if self.next.text not in texts:
            return None
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, cause: str, token: _Token) -> NoReturn:
        first = max(0, token.start - 40)
        line = "".join(c if c.isprintable() else " " for c in self.text[first : first + 70])
        caret = " " * (token.start - first) + "^"
        raise InputError(
            f"{self.role}, at character {token.start + 1}: {cause}\n  {line}\n  {caret}"
        )

    def unexpected(self, wanted: str) -> NoReturn:
        found = quoted(self.next.text) if self.next.text else "the end"
        self.fail(_HINTS.get(self.next.text, f"expected {wanted}, but found {found}"), self.next)

    def formula(self) -> Any:
        if self.next.kind == "end":
            raise InputError(f"{self.role} is empty")
        expression = self.sum()
        if self.next.kind != "end":
            self.unexpected("an operator")
        return expression

    def sum(self) -> Any:
        first, terms = self.next, [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign.text == "+" else -self.product())
        return self.checked(sympy.Add(*terms), first) if len(terms) > 1 else terms[0]

    def product(self) -> Any:
        first, factors, divided = self.next, [self.signed()], False
        while True:
            if sign := self.take("*", "/"):
                factor, divided = self.signed(), sign.text == "/"
                factors.append(self.raised(factor, sympy.Integer(-1), sign) if divided else factor)
            elif self.next.kind == "name" or self.next.text == "(":
                if divided and self.touches():
                    self.fail("a/bc is ambiguous: write a/(b*c) or a/b*c", self.next)
                factors.append(self.power())
                divided = False
            else:
                return self.checked(sympy.Mul(*factors), first) if factors[1:] else factors[0]

    def touches(self) -> bool:
        """Whether a factor follows with no sign and no space before it."""
        factor = self.next.kind == "name" or self.next.text == "("
        return factor and not self.text[self.next.start - 1].isspace()

    def signed(self) -> Any:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign.text == "-"
        return -self.power() if negative else self.power()

    def power(self) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"the formula is nested more than {MAX_DEPTH} deep", self.next)
        factor, base = self.atom()
        if self.next.kind == "raised":
            token = self.next
            self.index += 1
            digits = token.text.translate(str.maketrans(_RAISED, "0123456789-"))
            base = self.raised(base, self.number(token._replace(text=digits)), token)
        elif sign := self.take("^", "**"):
            exponent = self.signed()
            if self.touches() and (base.is_number or self.known.get(self.next.text) is sympy.I):
                self.fail("a^bc is ambiguous: write a^(b*c) or a^b*c", self.next)
            base = self.raised(base, exponent, sign)
        self.depth -= 1
        return factor * base

    def atom(self) -> tuple[Any, Any]:
        """A factor and a base, so that ``ix^2`` is i times x²."""
        token = self.next
        if token.kind not in ("number", "name") and token.text != "(":
            self.unexpected("a number, a name or a bracket")
        if token.text == "(":
            return 1, self.bracket()
        self.index += 1
        if token.kind == "number":
            return 1, self.number(token)
        if token.text in self.known:
            return 1, self.known[token.text]
        if token.text in FUNCTIONS:
            return 1, self.call(FUNCTIONS[token.text], self.bracket(), token)
        if self.known.get(token.text[0]) is sympy.I and token.text[1:] in self.known:
            if self.index > 1 and self.tokens[self.index - 2].text == "/":
                self.fail("a/bc is ambiguous: write a/(b*c) or a/b*c", token)
            return sympy.I, self.known[token.text[1:]]
        self.unknown(token)

    def bracket(self) -> Any:
        opening = self.take("(") or self.unexpected("a bracket after the function")
        inside = self.sum()
        if self.next.kind == "end":
            self.fail("this bracket is never closed", opening)
        if not self.take(")"):
            self.unexpected("an operator or a closing bracket")
        return inside

    def unknown(self, token: _Token) -> NoReturn:
        name, called = token.text, self.next.text == "("
        if name.lower() in _NOT_HOLOMORPHIC and called:
            self.fail(f"{name} is not holomorphic, so it has no thimbles", token)
        yours = [known for known, value in self.known.items() if value.is_Symbol]
        close = difflib.get_close_matches(name[:50].lower(), [*yours, *FUNCTIONS, "pi"], n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        if called:
            choices = ", ".join(FUNCTIONS)
            self.fail(f"unsupported function {quoted(name)}.{hint} Choose from: {choices}", token)
        choices = ", ".join(yours[:10]) + ", …" * (len(yours) > 10)
        self.fail(
            f"unknown name {quoted(name)}.{hint} The variables and parameters are: {choices}", token
        )

    def number(self, token: _Token) -> Any:
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > 200 or abs(int(exponent or 0)) > 300:
            self.fail("this number has too many digits, or an exponent past ±300", token)
        return self.checked(sympy.Rational(*Fraction(token.text).as_integer_ratio()), token)

    def raised(self, base: Any, exponent: Any, token: _Token) -> Any:
        """SymPy works out a power of numbers at once, so its size is judged beforehand."""
        if base is sympy.E:
            return self.call(sympy.exp, exponent, token)
        size = max((abs(part) for part in exponent.atoms(sympy.Rational)), default=1)
        if exponent.is_number:
            size = max(size, abs(complex(exponent)))
        if size > MAX_EXPONENT or size * _bits(base) > _MAX_BITS:
            self.fail(f"this power is too large; exponents go up to {MAX_EXPONENT}", token)
        if exponent.is_Integer:
            return self.checked(base**exponent, token)
        if base == 0:
            self.fail("zero has only whole powers", token)
        return self.checked(sympy.Pow(_rounded(base), _rounded(exponent)), token)

    def call(self, function: Any, argument: Any, token: _Token) -> Any:
        if function is sympy.sqrt:
            return self.raised(argument, sympy.S.Half, token)
        if argument.is_number:
            return self.checked(function(_rounded(argument)), token)
        # Left to itself, SymPy would turn exp(1e9 log 2 + x) into a power and work it out.
        return function(argument, evaluate=not argument.has(sympy.log))

    def checked(self, expression: Any, token: _Token) -> Any:
        if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            self.fail("this divides by zero, or takes the logarithm of zero", token)
        size = complex(expression) if expression.is_number else 0j
        large = not cmath.isfinite(size) or max(abs(size.real), abs(size.imag)) > MAX_NUMBER
        if large or _bits(expression) > _MAX_BITS:
            self.fail(f"this number is above {MAX_NUMBER:g}, or has too many digits", token)
        if expression.is_number and size == 0 and expression != 0:
            self.fail("this number is too small to tell from zero", token)
        return expression


def _bits(expression: Any) -> int:
    rationals = expression.atoms(sympy.Rational)
    return max((max(abs(r.p), r.q).bit_length() - 1 for r in rationals), default=0)


def _rounded(expression: Any) -> Any:
    """Any but a small constant to 90 digits, or SymPy may search long for its closed form."""
    if not expression.is_number or (_bits(expression) < 8 and expression.count_ops() < 4):
        return expression
    return expression.evalf(90)

"""The formula language of plant files. Text is parsed into postfix steps and never executed."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

from gateway.base.errors import suggest

MAX_DEPTH = 100
UNARY_FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "abs")
FOLDING_FUNCTIONS = ("min", "max")
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<symbol>\*\*|[-+*/^(),])|(?P<other>\S)"
)
_RELATION = re.compile(r"[<>=!\u2264\u2265]+")
_AT_MOST = ("<=", "=<", "\u2264")
_AT_LEAST = (">=", "=>", "\u2265")
# What a word processor makes of minus and times.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")


class FormulaError(ValueError):
    """The text is not a formula."""


class Step(NamedTuple):
    """Push a number or a name, or apply an operation to the top one or two values."""

    kind: Literal["number", "name", "unary", "binary"]
    text: str


@dataclass(frozen=True)
class Formula:
    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step.text for step in self.steps if step.kind == "name"))


def parse(text: str, curves: Collection[str] = ()) -> Formula:
    """The `curves` are further functions of one argument."""
    return _Parser(text, (*UNARY_FUNCTIONS, *curves)).parse()


def parse_inequality(text: str, curves: Collection[str] = ()) -> Formula:
    """Return the formula that is at most zero just where an inequality holds."""
    relations = list(_RELATION.finditer(text))
    if len(relations) != 1 or relations[0][0] not in (*_AT_MOST, *_AT_LEAST):
        raise FormulaError(
            'should have one <= or >=, like "p2 <= p1". For a range or an equation, give two rules.'
        )
    [relation] = relations
    left = parse(text[: relation.start()], curves)
    # The blanks keep an error's place the same as in the whole text.
    right = parse(" " * relation.end() + text[relation.end() :], curves)
    smaller, larger = (left, right) if relation[0] in _AT_MOST else (right, left)
    return Formula((*smaller.steps, *larger.steps, Step("binary", "-")))


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Parser:
    """Recursive descent. Powers bind tightest and to the right, so -a^b^c is -(a^(b^c))."""

    def __init__(self, text: str, unary: tuple[str, ...]) -> None:
        self._unary = unary
        matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY))
        tokens = [_Token(str(match.lastgroup), match[0], match.start() + 1) for match in matches]
        self._pending = [_Token("end", "", len(text) + 1), *reversed(tokens)]
        self._steps: list[Step] = []
        self._depth = 0

    def parse(self) -> Formula:
        self._sum()
        if self._pending[-1].kind != "end":
            self._fail("an operator (+ - * / ^)")
        return Formula(tuple(self._steps))

    def _sum(self) -> None:
        self._product()
        while operator := self._accept("+", "-"):
            self._product()
            self._steps.append(Step("binary", operator))

    def _product(self) -> None:
        self._signed()
        while operator := self._accept("*", "/"):
            self._signed()
            self._steps.append(Step("binary", operator))

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise FormulaError(
                f"is nested more than {MAX_DEPTH} deep. Move parts of it to [expressions]."
            )
        if sign := self._accept("+", "-"):
            self._signed()
            if sign == "-":
                self._steps.append(Step("unary", "negate"))
        else:
            self._atom()
            if self._accept("^", "**"):
                self._signed()
                self._steps.append(Step("binary", "^"))
        self._depth -= 1

    def _atom(self) -> None:
        if self._accept("("):
            self._sum()
            self._close()
        elif self._pending[-1].kind == "number":
            self._steps.append(Step("number", self._pending.pop().text))
        elif self._pending[-1].kind == "name":
            name = self._pending.pop().text
            if self._accept("("):
                self._call(name)
            else:
                self._steps.append(Step("name", name))
        else:
            self._fail("a number, a name or '('")

    def _call(self, function: str) -> None:
        known = self._unary + FOLDING_FUNCTIONS
        if function not in known:
            hint = suggest("log" if function == "ln" else function, known)
            raise FormulaError(f"unknown function '{function}'. {hint}")
        self._sum()
        arguments = 1
        while self._accept(","):
            self._sum()
            arguments += 1
        self._close()
        if function in self._unary:
            if arguments != 1:
                raise FormulaError(f"{function} takes one argument, not {arguments}.")
            self._steps.append(Step("unary", function))
        else:
            if arguments < 2:
                raise FormulaError(f"{function} takes two or more arguments.")
            self._steps += [Step("binary", function)] * (arguments - 1)

    def _accept(self, *symbols: str) -> str | None:
        return self._pending.pop().text if self._pending[-1].text in symbols else None

    def _close(self) -> None:
        if not self._accept(")"):
            self._fail("an operator or ')'")

    def _fail(self, expected: str) -> NoReturn:
        token = self._pending[-1]
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        raise FormulaError(f"expected {expected} at character {token.column}, but {found}.")

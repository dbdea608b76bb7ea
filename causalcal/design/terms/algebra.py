"""A formula's terms, by Patsy's rules.

Patsy parses the formula, and takes `.` for a piece of code, so the text is never
rewritten. The tree is evaluated here, since Patsy's own evaluation knows no `.`, recurses
once for each term, and cannot count a product before it has expanded it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from patsy import DesignInfo, PatsyError
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from causalcal._types import Floats
from causalcal.errors import InputError, listing, show

# A term is its factors' numbers, in the order written. Its key does not have that order.
Term = tuple[int, ...]
Terms = dict[Term, Term]
# From a piece of code, or ".", to the numbers of the factors that it stands for.
Resolver = Callable[[str], list[int]]

_MOST_COLUMNS = 2_000_000
CARET = (
    "In Python '^' is not a power. Write I(x**2) for a square, and (a + b)**2 or .**2 "
    "for interactions."
)
_NO_INTERCEPT = (
    "The intercept is always there, because the method needs it. "
    "Take '0' or '- 1' out of the formula."
)


@dataclass(frozen=True)
class Formula:
    """The code of the left side, and the tree of the right."""

    response: str
    tree: ParseNode


def parse(formula: str) -> Formula:
    if not isinstance(formula, str):
        raise InputError(
            f"formula must be text, such as 'y ~ x1 + x2', not {show(formula)}."
        )
    try:
        tree = parse_formula(" ".join(formula.splitlines()))
    except (PatsyError, SyntaxError, AssertionError) as error:
        if ")^" in formula.replace(" ", ""):
            raise InputError(CARET) from None
        raise InputError(
            f"The formula cannot be read: {str(error)[:400]}\n"
            'A name with spaces or punctuation is written Q("the name").'
        ) from None
    if (
        len(tree.args) != 2
        or tree.args[0].type != "PYTHON_EXPR"
        or tree.args[0].token.extra == "."
    ):
        raise InputError(
            f"The formula {show(formula)} must have one variable on the left of '~', as "
            "in 'y ~ x1 + x2'. Arithmetic goes inside I(), as in 'I(after - before) ~ x'."
        )
    return Formula(tree.args[0].token.extra, tree.args[1])


@lru_cache(maxsize=4096)
def as_named(code: str) -> str:
    """A factor's code with the spacing that its column's name will have."""
    return str(parse(f"y ~ {code}").tree.token.extra)


def collect(terms: Iterable[Term]) -> Terms:
    """Terms in order, without repeats."""
    found: Terms = {}
    for term in terms:
        found.setdefault(tuple(sorted(term)), term)
    return found


def expand(tree: ParseNode, resolve: Resolver) -> Terms:
    """The terms of the right side, without the intercept."""
    try:
        terms = _evaluate(tree, resolve)
    except RecursionError:
        raise InputError(
            "The formula is nested too deeply. Write it as a sum."
        ) from None
    terms.pop((), None)
    return terms


def power(terms: Terms, exponent: int) -> Terms:
    """All products of up to `exponent` of the terms."""
    exponent = min(exponent, len(terms))
    _count(_subsets(len(terms), exponent), [terms], exponent)
    found, top = dict(terms), terms
    for _ in range(1, exponent):
        top = _interact(terms, top)
        _add(found, top)
    return found


def check_columns(count: int) -> None:
    if count > _MOST_COLUMNS:
        shown = f"{count:,}" if count < 10**18 else "over 10^18"
        raise InputError(
            f"The design would have {shown} columns, and the limit is {_MOST_COLUMNS:,}. "
            "Use fewer covariates, or interactions of a lower order."
        )


def _subsets(items: int, largest: int) -> int:
    return sum(math.comb(items, k) for k in range(1, min(largest, items, 64) + 1))


def _count(bound: int, operands: list[Terms], times: int = 1) -> None:
    """Refuse a product with too many terms, and one with the intercept."""
    if any(() in terms for terms in operands):
        raise InputError("The intercept, '1', cannot interact with other terms.")
    factors = {factor for terms in operands for term in terms for factor in term}
    order = times * sum(max(map(len, terms), default=0) for terms in operands)
    check_columns(min(bound, _subsets(len(factors), order)))


def _add(terms: Terms, more: Terms) -> Terms:
    for key, term in more.items():
        terms.setdefault(key, term)
    return terms


def _interact(left: Terms, right: Terms) -> Terms:
    return collect(
        tuple(dict.fromkeys(a + b)) for a in left.values() for b in right.values()
    )


def _chain(node: ParseNode, operators: tuple[str, ...]) -> list[tuple[str, ParseNode]]:
    """The operands of a run of binary operators, each with the operator before it."""
    links = []
    while node.type in operators and len(node.args) == 2:
        links.append((node.type, node.args[1]))
        node = node.args[0]
    return [(operators[0], node), *reversed(links)]


def _evaluate(node: ParseNode, resolve: Resolver) -> Terms:
    if node.type == "PYTHON_EXPR":
        return {(factor,): (factor,) for factor in resolve(node.token.extra)}
    if node.type == "ONE":
        return {(): ()}
    if node.type == "ZERO":
        raise InputError(_NO_INTERCEPT)
    if node.type == "NUMBER":
        raise InputError(
            f"The number {node.token.extra} cannot be a term. Arithmetic goes inside "
            f'I(), and a column of that name is written Q("{node.token.extra}").'
        )
    if node.type in ("+", "-"):
        return _sum(node, resolve)
    if node.type in ("*", ":"):
        operands = [_evaluate(n, resolve) for _, n in _chain(node, (node.type,))]
        return _product(operands, keep_lower=node.type == "*")
    if node.type == "~":
        raise InputError("The formula must have one '~', between its two sides.")
    left = _evaluate(node.args[0], resolve)
    if node.type == "**":
        exponent = node.args[1].token.extra if not node.args[1].args else ""
        if not exponent.isdecimal() or int(exponent) < 1:
            raise InputError(
                "In a formula, '**' takes a whole number of at least 1 and makes "
                "interactions. For a power of a variable, write I(x**0.5)."
            )
        return power(left, int(exponent))
    right = _evaluate(node.args[1], resolve)
    _count(len(right), [left, right])
    joined = tuple(dict.fromkeys(factor for term in left.values() for factor in term))
    return _add(left, _interact(collect([joined]), right))


def _sum(node: ParseNode, resolve: Resolver) -> Terms:
    unary = len(node.args) == 1
    terms: Terms = {}
    for sign, operand in (
        [(node.type, node.args[0])] if unary else _chain(node, ("+", "-"))
    ):
        if sign == "+":
            check_columns(len(_add(terms, _evaluate(operand, resolve))) - 1)
        elif operand.type != "ZERO":
            removed = _evaluate(operand, resolve)
            if () in removed:
                raise InputError(_NO_INTERCEPT)
            if unary:
                raise InputError("A formula cannot start with '-'. Write '. - x'.")
            for key in removed:
                terms.pop(key, None)
    return terms


def _product(operands: list[Terms], keep_lower: bool) -> Terms:
    """a:b:..., or with the terms of lower order kept, a * b * ..."""
    _count(
        math.prod(len(terms) + keep_lower for terms in operands) - keep_lower, operands
    )
    terms = operands[0]
    for other in operands[1:]:
        products = _interact(terms, other)
        terms = _add(_add(terms, other), products) if keep_lower else products
    return terms


def linear_constraints(hypotheses: Any, names: list[str]) -> tuple[Floats, Floats]:
    """R and q in R @ params = q, from text such as "a - b = 0" or from arrays."""
    try:
        constraint = DesignInfo(names).linear_constraint(hypotheses)
    except (PatsyError, TypeError, ValueError) as error:
        raise InputError(
            f"The hypothesis cannot be read: {error}\nIt may use {listing(names)}."
        ) from None
    return constraint.coefs, constraint.constants.ravel()

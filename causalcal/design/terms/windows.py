"""Lags, differences and rolling means: the parts of a factor that follow the rows' order.

They are computed on the data as they were passed, and then stand in the code as columns do.
So a row that is dropped later is still its neighbours' neighbour. A call or a subscript is
such a part if shuffling the rows changes its values, which finds them in the caller's own
functions too.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from causalcal._types import Rows
from causalcal.data.columns import Column, label_key
from causalcal.data.table import Table
from causalcal.design.terms.factors import STANDARD, Factor, quoted
from causalcal.errors import InputError
from causalcal.scale import caught_warnings

_PLACEHOLDER = re.compile(r"\b_(?:column|exact)(\d+)\b")
_ROW_BY_ROW = {"I", "C", "hinge"}

# Some code, and all its columns on some rows of the data as passed, to its values there.
Runner = Callable[[str, list[Column], Rows], Column]


def _differ(one: Column, other: Column) -> bool:
    if one.labelled or one.kind == "date" or other.kind != one.kind:
        a, b = (
            np.array([*map(label_key, k), ""])[codes]
            for codes, k in (one.codes(), other.codes())
        )
        return not np.array_equal(a, b)
    x, y = one.floats(), other.floats()
    size = np.abs(x[np.isfinite(x)]).max(initial=0)
    return not np.allclose(x, y, 1e-9, 1e-9 * size, equal_nan=True)


class _Hoister(ast.NodeTransformer):
    def __init__(self, factor: Factor, table: Table, outside: Any, run: Runner) -> None:
        self.factor = factor
        self.table = table
        self.outside = outside
        self.run = run
        self.columns: list[Column] = []

    def _is_harmless(self, function: ast.expr) -> bool:
        name = ast.unparse(function)
        first, _, rest = name.partition(".")
        value = self.outside.get(first, STANDARD.get(first))
        value = getattr(value, rest, None) if rest else value
        learns = hasattr(value, "__patsy_stateful_transform__")
        return name in _ROW_BY_ROW or learns or isinstance(value, np.ufunc)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return node if self._is_harmless(node.func) else self._hoisted(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        return self._hoisted(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        return self._hoisted(node) if node.attr in ("values", "array") else node

    def _hoisted(self, node: ast.expr) -> ast.AST:
        if not _PLACEHOLDER.search(code := ast.unparse(node)):
            return node
        self.columns = self.columns or [
            self.table.whole(n) for n in self.factor.columns
        ]
        if (found := self._if_ordered(code)) is None:
            return node
        spelled = [
            quoted(c.name) if c.name in self.factor.columns else c.name
            for c in self.columns
        ]
        self.columns.append(
            replace(found, name=_PLACEHOLDER.sub(lambda m: spelled[int(m[1])], code))
        )
        return ast.Name(f"_column{len(self.columns) - 1}")

    def _if_ordered(self, code: str) -> Column | None:
        order, found = np.random.default_rng(0).permutation(self.table.size), None
        try:
            with caught_warnings():
                found = self.run(code, self.columns, slice(None))
                shuffled = self.run(code, self.columns, order)
        except InputError:
            # Either it gives no column, or it needs its order, as a window of time does.
            return found
        return found if _differ(found.take(order), shuffled) else None


def resolve(
    factor: Factor, table: Table, outside: Any, run: Runner
) -> tuple[str | None, list[Column]]:
    """The code that is left, and the columns that it reads, on the table's rows."""
    if factor.code and factor.name not in table.derived:
        hoister = _Hoister(factor, table, outside, run)
        code = ast.unparse(hoister.visit(ast.parse(factor.code, mode="eval")))
        table.derived[factor.name] = None
        if len(hoister.columns) > len(factor.columns):
            used = sorted({int(k) for k in _PLACEHOLDER.findall(code)})
            code = _PLACEHOLDER.sub(
                lambda m: m[0].removesuffix(m[1]) + str(used.index(int(m[1]))), code
            )
            table.derived[factor.name] = (
                code,
                [table.narrowed(hoister.columns[k]) for k in used],
            )
    found = table.derived.get(factor.name) if factor.code else None
    return found or (factor.code, [table[name] for name in factor.columns])

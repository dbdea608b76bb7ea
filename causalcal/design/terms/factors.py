"""Work out which columns, functions and outside names a piece of a formula refers to."""

import ast
import builtins
import copy
import keyword
import numbers
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment
from patsy.eval import VarLookupDict

from causalcal.data.frames import is_table
from causalcal.data.table import Table
from causalcal.design.terms.algebra import CARET
from causalcal.errors import InputError, show


def hinge(a: Any, b: Any) -> Any:
    """``a - b`` where that is positive, and 0 elsewhere.

    `fit_adaptive` names its bends with it. A formula knows it without an import.

    Parameters
    ----------
    a, b : number, array or pandas.Series
        A covariate and a knot, in either order.

    Returns
    -------
    array or pandas.Series
        Of floats.

    Examples
    --------
    >>> import numpy as np, causalcal as cc
    >>> age = np.array([40, 60, 75])
    >>> cc.hinge(age, 60).tolist(), cc.hinge(60, age).tolist()
    ([0.0, 0.0, 15.0], [20.0, 0.0, 0.0])
    """
    # As floats, so that unsigned numbers cannot wrap around.
    return np.maximum(1.0 * a - 1.0 * b, 0.0)


# What a formula can use without the caller having defined it.
STANDARD = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "hinge": hinge,
    "np": np,
    "pd": pd,
}
_FILLS_GAPS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_NO_OFFSETS = (
    "There are no offsets here. For counts over unequal times, give the time itself as the "
    "argument exposure=, with family='poisson'."
)
# What other packages' formulas call.
_ELSEWHERE = {
    "offset": _NO_OFFSETS,
    "exposure": _NO_OFFSETS,
    "Surv": "For a time to an event, put the time alone on the left, as in "
    "survival_effect('days ~ .', data, 'treated', status='died', horizon=365). Each "
    "person needs one row, from time 0. Rows of (start, stop] must be joined first, and a "
    "treatment that begins during follow-up needs started= and landmark=.",
    "cluster": "Give the column as the argument cluster=.",
    "factor": "Write C() for that.",
}
_CONTAINERS = (list, tuple, dict, set, np.ndarray, pd.Series, pd.Categorical)
_SCOPED = (
    ast.Lambda,
    ast.ListComp,
    ast.SetComp,
    ast.DictComp,
    ast.GeneratorExp,
    ast.NamedExpr,
)


@dataclass(frozen=True)
class Factor:
    """One variable of a formula: a column as it stands, or code that reads columns.

    In `code`, `_column0` stands for `columns[0]`, and `_exact0` for the same with whole
    numbers left whole. So no column's name is ever run, nor hides a function's.
    """

    name: str
    columns: list[str]
    code: str | None = None
    # The names that the code takes from the caller.
    outside: list[str] = field(default_factory=list)
    # The columns that it does arithmetic on, or compares with a number.
    operands: list[str] = field(default_factory=list)
    # Whether it deals with missing values itself, as x.fillna(0) does.
    fills_gaps: bool = False


class Outside(dict[str, Any]):
    """The caller's values that a formula uses. Unlike a dict, it pickles with modules."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {n: v.__name__ for n, v in self.items() if isinstance(v, ModuleType)}
        return _importing, (
            {n: v for n, v in self.items() if n not in modules},
            modules,
        )


def _importing(values: dict[str, Any], modules: dict[str, str]) -> Outside:
    return Outside(values | {n: import_module(m) for n, m in modules.items()})


def capture(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names that a formula may use. `depth` 1 is the caller of this one's caller."""
    if isinstance(eval_env, Mapping | VarLookupDict):
        return eval_env
    if isinstance(eval_env, numbers.Integral) and eval_env == -1:
        return {}
    try:
        return EvalEnvironment.capture(eval_env or 0, reference=depth + 1).namespace
    except (TypeError, ValueError):
        raise InputError(
            "eval_env must be a dict of names, a patsy.EvalEnvironment, or a number of "
            f"frames up the call stack, not {show(eval_env)}."
        ) from None


def quoted(column: str) -> str:
    """A column as a formula has to spell it."""
    if column.isidentifier() and not keyword.iskeyword(column):
        return column
    simple = column.isprintable() and not {'"', "\\"} & set(column)
    return f'Q("{column}")' if simple else f"Q({column!r})"


def operand(code: str) -> str:
    """A factor's code as part of a larger expression, without any C() around it."""
    tree = ast.parse(code, mode="eval").body
    if isinstance(tree, ast.Call) and _calls(tree, "C") and tree.args:
        tree = tree.args[0]
    text = ast.unparse(tree)
    whole = isinstance(tree, ast.Name | ast.Call | ast.Attribute | ast.Subscript)
    return text if whole else f"({text})"


class Scope:
    """The factors of one formula, by number, and the outside values that they use."""

    def __init__(self, table: Table, environment: Mapping[str, Any]) -> None:
        self.table, self.environment = table, environment
        self.factors: list[Factor] = []
        self.values = Outside()
        self._numbers: dict[tuple[str, str], int] = {}
        # Python reads names in this normal form, so that the micro sign becomes a mu.
        self._normal = {
            unicodedata.normalize("NFKC", name): name for name in table.names
        }

    def add(self, factor: Factor) -> int:
        key = ("code", factor.name) if factor.code else ("column", factor.columns[0])
        if key not in self._numbers:
            self._numbers[key] = len(self.factors)
            self.factors.append(factor)
        return self._numbers[key]

    def read(self, text: str) -> Factor:
        if text in self.table and "(" not in text:
            return Factor(text, [text])
        try:
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError):
            if "^" in text:
                raise InputError(CARET) from None
            hint = f"{self.table.unknown(text)} " if "(" not in text else ""
            raise InputError(
                f"{show(text)} in the formula is not valid Python. {hint}"
                'A name with spaces or punctuation is written Q("the name").'
            ) from None
        if any(isinstance(node, _SCOPED) for node in ast.walk(tree)):
            raise InputError(
                f"{show(text)} has a lambda or a comprehension, which a formula cannot. "
                "Define a function, and call that."
            )
        for node in ast.walk(tree):
            xor = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
            if xor and not isinstance(node.left, ast.Compare):  # type: ignore[attr-defined]
                raise InputError(CARET)
        rewriter = _Rewriter(self, tree, text)
        code = rewriter.visit(tree)
        if not rewriter.columns:
            raise self.table.unknown(text)
        if isinstance(code, ast.Name):
            return Factor(text, rewriter.columns)
        used = {getattr(n, "attr", getattr(n, "id", "")) for n in ast.walk(code)}
        return Factor(
            text,
            rewriter.columns,
            ast.unparse(code),
            sorted(rewriter.outside),
            sorted(rewriter.operands),
            bool(used & _FILLS_GAPS),
        )

    def column_for(self, name: str) -> str | None:
        """The column that a name means, which may be a vector from outside the data."""
        if name in self.table or name in self._normal:
            return name if name in self.table else self._normal[name]
        value: Any = self.environment.get(name)
        vector = isinstance(value, pd.Series | np.ndarray | list | pd.Categorical)
        if vector and getattr(value, "shape", True) and len(value) == self.table.size:
            self.table.adopt(name, value)
            return name
        return None


class _Rewriter(ast.NodeTransformer):
    """Put a placeholder for each reference to a column."""

    def __init__(self, scope: Scope, tree: ast.expr, text: str) -> None:
        self.scope, self.text = scope, text
        self.parent = {c: n for n in ast.walk(tree) for c in ast.iter_child_nodes(n)}
        self.columns: list[str] = []
        self.outside: set[str] = set()
        self.operands: set[str] = set()

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not _calls(node, "Q"):
            return self.generic_visit(node)
        argument = node.args[0] if len(node.args) == 1 else None
        if not isinstance(argument, ast.Constant):
            raise InputError(
                f'Q() takes a name in quotes, as in Q("a b"), unlike in {show(self.text)}.'
            )
        name = str(argument.value)
        if (column := self.scope.column_for(name)) is None:
            raise self.scope.table.unknown(name)
        return self._placeholder(column, node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name, parent = node.id, self.parent.get(node)
        value = self.scope.environment.get(name, STANDARD.get(name, node))
        called = isinstance(parent, ast.Call) and parent.func is node
        contrast = _calls(parent, "C") and parent.args[1:2] == [node]  # type: ignore[union-attr]
        module = isinstance(parent, ast.Attribute) and isinstance(value, ModuleType)
        if not (called or contrast or module) and (
            column := self.scope.column_for(name)
        ):
            return self._placeholder(column, node)
        if called and not callable(value):
            # As when causalcal is imported as cc, which is also one of Patsy's splines.
            value = STANDARD.get(name, node)
        if value is node and called and name in _ELSEWHERE:
            raise InputError(f"The formula calls {name}(). {_ELSEWHERE[name]}")
        if value is node and called:
            raise InputError(
                f"The formula calls {name!r}, which is not defined. Define or import it "
                "before the call, or pass it in eval_env."
            )
        if value is node or parent is None:
            raise self.scope.table.unknown(name)
        if is_table(value) and not isinstance(value, Mapping):
            raise InputError(
                f"{show(self.text)} reads the data frame {name!r}, whose rows may not be "
                "those in use. Put the column in data, and give only its name."
            )
        if value is not STANDARD.get(name, node):
            self.scope.values[name] = _snapshot(value)
            self.outside.add(name)
        return node

    def _placeholder(self, column: str, node: ast.AST) -> ast.Name:
        if column not in self.columns:
            self.columns.append(column)
        parent = self.parent.get(node)
        bitwise = isinstance(
            getattr(parent, "op", None), ast.BitAnd | ast.BitOr | ast.BitXor
        )
        numeric = isinstance(parent, ast.Compare) and any(
            isinstance(side, ast.Constant) and not isinstance(side.value, str)
            for side in (parent.left, *parent.comparators)
        )
        if numeric or (isinstance(parent, ast.BinOp) and not bitwise):
            self.operands.add(column)
        matched = isinstance(parent, ast.Compare) and all(
            isinstance(op, ast.Eq | ast.NotEq) for op in parent.ops
        )
        exact = (
            bitwise
            or matched
            or _calls(parent, "C")
            or isinstance(parent, ast.Subscript)
            or getattr(parent, "attr", "") in ("astype", "isin", "eq", "ne")
        )
        return ast.Name(
            f"_{'exact' if exact else 'column'}{self.columns.index(column)}"
        )


def _snapshot(value: Any) -> Any:
    """A later change to the caller's knots or prices, at any depth, must not change a model."""
    if not isinstance(value, _CONTAINERS):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:
        return copy.copy(value)


def _calls(node: ast.AST | None, function: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == function

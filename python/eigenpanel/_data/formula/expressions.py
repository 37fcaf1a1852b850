"""The values of a formula's atoms on every row of a frame.

formulaic's own evaluation is not used: its `lag` runs across entities, a column hides a function of
the same name, and what it keeps for new data is neither complete nor plain.
"""

import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._data.columns import Categories, as_numbers, as_variable, refuse_numbers_as_text
from eigenpanel._data.formula.binder import Expression, unwrap
from eigenpanel._data.formula.lag_reach import Reach
from eigenpanel._data.formula.namespace import Namespace
from eigenpanel._data.formula.probes import check_row_order, propagated_precision
from eigenpanel._data.formula.spelling import CONDITIONS
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._errors import InputError

# Numeric columns by the suffix of their names ("" for a single one), or categories.
Variable = dict[str, Array] | Categories


class Evaluator:
    """Evaluates atoms, and notes the rows that their lags draw on and the precision they have."""

    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.reach: dict[Atom, Reach] = {}
        self.precision: dict[Atom, float] = {}

    def raw(self, atom: Atom) -> object:
        (text, is_code), names = atom, self.names
        self.reach[atom] = Reach()
        if not is_code:
            value = unwrap(names.value_of(text))
            self.precision[atom] = names.precision.get(text, 0.0)
            return value
        expression = Expression(names, text)
        value = self._value(expression, self.reach[atom])

        def again(changed: Namespace) -> object:
            return Expression(changed, text).value(Reach())

        if expression.opaque:
            if not isinstance(value, dict | Categories):
                value = names.over_rows(value, text)
            check_row_order(text, value, again, names)
        used = (name for name in names.columns if name in expression.operands or name in text)
        if names.fitting and (rounded := {name for name in used if names.precision[name]}):
            self.precision[atom] = propagated_precision(value, again, names, rounded)
        return value

    def _value(self, expression: Expression, reach: Reach) -> object:
        text = expression.text
        try:
            return expression.value(reach)
        except InputError as error:
            raise InputError(f"in {text!r}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:
            known = {*self.names.context, "int", "float", "str", "bool"}
            for name, value in expression.operands.items():
                if isinstance(value, pd.Series):
                    refuse_numbers_as_text(value, name, offer_dummies=False)
                elif callable(value) and name not in known:
                    raise InputError(self.names.table.not_found(name)) from error
            reason = f"{type(error).__name__}: {error}"
            if "truth value" in reason:
                reason = (
                    f"Python's and, or, not, if, min and max take single values; {CONDITIONS}, and "
                    "use np.where, np.minimum and np.maximum"
                )
            raise InputError(f"cannot evaluate {text!r}: {reason}") from error

    def variable(self, atom: Atom, *, numeric: bool = False) -> Variable:
        value, name = self.raw(atom), atom[0]
        if isinstance(value, Categories):
            if numeric:
                raise InputError(f"{name!r} must hold numbers, not categories")
            self.names.over_rows(value.codes, name)
            return value
        if isinstance(value, dict):
            return {
                f"[{key}]": as_numbers(self.names.over_rows(part, name), name)
                for key, part in value.items()
            }
        column = self.names.over_rows(value, name)
        result = as_numbers(column, name) if numeric else as_variable(column, name)
        return result if isinstance(result, Categories) else {"": result}

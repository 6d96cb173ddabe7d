"""A formula, parsed into terms by formulaic and checked before anything is evaluated."""

import ast
import math
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.formula import Formula as FormulaicFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token

from sojourn._errors import InputError
from sojourn._model.expression import calls_in, is_smooth, names_in, parse_expression, refuse_functions_of_r

LIFE_TABLE = "life_table"
LONGEST_FORMULA = 5_000
MOST_TERMS = 2_000


@dataclass(frozen=True)
class Formula:
    text: str
    terms: SimpleFormula  # Without the offsets. Each factor is looked up by its text, never evaluated.
    factors: dict[str, ast.expr]
    offsets: tuple[ast.expr, ...]

    @property
    def expressions(self) -> list[ast.expr]:
        return [*self.factors.values(), *self.offsets]

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for tree in self.expressions for name in names_in(tree)))


@lru_cache(maxsize=512)
def parse_formula(text: str) -> Formula:
    try:
        return _parse(text)
    except InputError as error:
        reason = str(error)
    except (FormulaicError, SyntaxError, ValueError, LookupError, TypeError, AttributeError) as error:
        reason = str(error).partition("\n")[0].rstrip(".") or "its syntax is wrong"
    except (RecursionError, MemoryError):
        reason = "it is nested too deeply"
    shown = text if len(text) <= 200 else f"{text[:200]}..."
    raise InputError(f'The formula "{shown}" is refused: {reason}.')


@lru_cache(maxsize=512)
def parse_arithmetic(text: str) -> Formula:
    """An expression whose value is wanted as it stands: a formula of one offset and no terms."""
    try:
        if len(text) > LONGEST_FORMULA:
            raise InputError(f"it may have {LONGEST_FORMULA:,} characters at most")
        with warnings.catch_warnings(action="ignore"):
            return Formula(f"offset({text})", SimpleFormula([]), {}, (parse_expression(text),))
    except (InputError, RecursionError, MemoryError) as error:
        raise InputError(f'The expression "{text[:200]}" is refused: {error}.') from None


def _parse(text: str) -> Formula:
    if len(text) > LONGEST_FORMULA:
        raise InputError(f"a formula may have {LONGEST_FORMULA:,} characters at most")
    if not text.strip():
        raise InputError('it is empty; a constant is written "1"')
    refuse_functions_of_r(text)
    with warnings.catch_warnings(action="ignore"):  # Python's remarks on odd expressions
        _count_terms(DefaultFormulaParser().get_ast(text))
        parsed = FormulaicFormula(text)
        if not isinstance(parsed, SimpleFormula):
            raise InputError('write only what follows "~", in one part')
        terms, factors, offsets = [], {}, []
        for term in parsed:
            trees = {factor.expr: _tree(factor) for factor in term.factors if not _is_number(factor)}
            found = [call for tree in trees.values() for call in calls_in(tree, "offset")]
            if found and (len(term.factors) > 1 or found != list(trees.values())):
                raise InputError("offset(...) must be a term of its own")
            if found:
                offsets.append(found[0])
            else:
                factors.update(trees)
                terms.append(Term(f if _is_number(f) else Factor(f.expr, eval_method="lookup") for f in term.factors))
    _check_smooth_terms(terms, factors)
    return Formula(text, SimpleFormula(terms), factors, tuple(offsets))


def _check_smooth_terms(terms: list[Term], factors: dict[str, ast.expr]) -> None:
    """An s() is 0 at its middle knot. Without a term to carry the level there, the fit would depend on that knot."""
    each = [[factor.expr for factor in term.factors if factor.expr in factors] for term in terms]
    for texts in each:
        rest = [text for text in texts if not is_smooth(factors[text])]
        if len(texts) - len(rest) > 1:
            raise InputError(f"{':'.join(texts)} multiplies one s() by another, and a term may have only one")
        if rest != texts and set(rest) not in map(set, each):
            needed = f"the term {':'.join(rest)}" if rest else "the constant"
            raise InputError(f"{':'.join(texts)} gives only the shape of a curve, so it needs {needed} beside it")


def _is_number(factor: Factor) -> bool:
    if factor.eval_method is not Factor.EvalMethod.LITERAL:
        return False
    if factor.expr != "1":
        raise InputError(f"{factor.expr} is not a term; arithmetic goes inside I(...)")
    return True


def _tree(factor: Factor) -> ast.expr:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return ast.Name(factor.expr)
    return parse_expression(factor.expr)


def _count_terms(node: ASTNode | Token | None) -> float:
    """A bound on the terms that expanding would make: a short formula can stand for billions."""
    if not isinstance(node, ASTNode):
        return 1
    sizes = [_count_terms(argument) for argument in node.args]
    match node.operator.symbol:
        case "**" | "^":
            if not str(node.args[1]).isdigit() or int(str(node.args[1])) > 10:
                raise InputError("terms may be crossed to a whole power up to 10; arithmetic goes inside I(...)")
            size = sizes[0] ** int(str(node.args[1]))
        case "*":
            size = math.prod(sizes) + sum(sizes)
        case ":":
            size = math.prod(sizes)
        case _:
            size = sum(sizes)
    if size > MOST_TERMS:
        raise InputError(f"a formula may expand to {MOST_TERMS:,} terms at most")
    return float(size)

"""What a key of a scenario means: the docstring under it in the schema.

pydantic can read those too, but does so at every import, which is a fifth of a command's start.
"""

import ast
import inspect
from functools import cache
from itertools import pairwise
from textwrap import dedent

from pydantic import BaseModel


def meaning(table: type[BaseModel], key: str) -> str:
    """From the table or the nearest of its bases. Empty for a key that has no docstring."""
    owners = (_docstrings(each) for each in table.__mro__ if key in inspect.get_annotations(each))
    return next((each[key] for each in owners if key in each), "")


@cache
def _docstrings(table: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(dedent(inspect.getsource(table))).body
    except OSError:  # made at run time, to give its base other defaults
        return {}
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                found[key] = inspect.cleandoc(text)
    return found

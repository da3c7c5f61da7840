"""A function's code in two forms: its bytecode, and its syntax tree, on which Pythons agree."""

import __future__

import ast
import dis
import linecache
import tokenize
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_WITHOUT_EFFECT = {"annotation", "returns", "type_comment", "type_params", "kind"}
_ANNOTATIONS_FLAG = __future__.annotations.compiler_flag


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def names_used(code: CodeType, *operations: str) -> Iterator[str]:
    """The arguments of these bytecode operations, here and in nested code."""
    for inner in nested_code(code):
        yield from (i.argval for i in dis.get_instructions(inner) if i.opname in operations)


def bytecode(code: CodeType) -> str:
    """What the code does under this Python, whatever its lines and the names of its variables."""

    def constant(value: Any) -> str:
        if isinstance(value, CodeType):
            return bytecode(value)
        return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)

    counts = code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    constants = list(map(constant, code.co_consts))
    return repr((code.co_code, code.co_exceptiontable, code.co_names, counts, arguments, constants))


def syntax(code: CodeType) -> str | None:
    """The syntax tree of a function, without layout, comments, docstrings and annotations.

    None if its source cannot be found, or does not compile to this code, as after an edit.
    """
    try:
        tree, compilations = _parsed(_source(code.co_filename), code.co_flags & _ANNOTATIONS_FLAG)
    except (SyntaxError, ValueError):
        return None
    line, wanted = code.co_firstlineno, bytecode(code)
    for compiled in compilations:
        # Several lambdas can start on one line. Then all count, with the place of this one.
        here = [c for c in compiled if (c.co_firstlineno, c.co_name) == (line, code.co_name)]
        if wanted in (found := list(map(bytecode, here))):
            definitions = [
                (_argument_names(node.args), _normal(node.body))
                for node in ast.walk(tree)
                if isinstance(node, _FUNCTIONS) and _first_line(node) == line
            ]
            return ascii((definitions, found.index(wanted)))
    return None


def module_syntax(file: str) -> str:
    """The syntax tree of a whole file, or its text if it has none."""
    source = _source(file)
    try:
        return ascii(_normal(_parsed(source, 0)[0]))
    except (SyntaxError, ValueError):
        return ascii(source)


def _source(file: str) -> str:
    try:
        with tokenize.open(file) as stream:
            return stream.read()
    except OSError:
        return "".join(linecache.getlines(file))  # where a notebook keeps its cells


@lru_cache(maxsize=16)
def _parsed(source: str, flags: int) -> tuple[ast.Module, list[list[CodeType]]]:
    """The tree, and all its code: compiled whole, and statement by statement as in a notebook."""

    def compiled(statements: list[ast.stmt]) -> Iterator[CodeType]:
        module = ast.Module(statements, [])
        options = flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        return nested_code(compile(module, "", "exec", options, dont_inherit=True))

    with warnings.catch_warnings(action="ignore"):  # The user saw them when the file was run.
        tree = ast.parse(source)
        apart = [code for statement in tree.body for code in compiled([statement])]
        return tree, [list(compiled(tree.body)), apart]


def _first_line(node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> int:
    return min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])


def _argument_names(arguments: ast.arguments) -> list[list[str]]:
    """By kind. The defaults are left out, since their values count and not their spelling."""
    groups = arguments.posonlyargs, arguments.args, arguments.kwonlyargs
    return [
        [argument.arg for argument in group if argument]
        for group in (*groups, [arguments.vararg], [arguments.kwarg])
    ]


def _normal(node: Any) -> Any:
    """Like `ast.dump`, without what differs between versions: empty fields and empty strings."""
    if isinstance(node, list):
        return [_normal(entry) for entry in node if not _is_bare_string(entry)]
    if isinstance(node, ast.JoinedStr):
        return ["JoinedStr", _normal([p for p in node.values if getattr(p, "value", 0) != ""])]
    if not isinstance(node, ast.AST):
        return node
    fields = [
        (name, _normal(value))
        for name, value in ast.iter_fields(node)
        if name not in _WITHOUT_EFFECT and value is not None and value != []
    ]
    return [type(node).__name__, fields]


def _is_bare_string(node: Any) -> bool:
    return (
        isinstance(node, ast.Expr)
        and isinstance(node.value, ast.Constant)
        and isinstance(node.value.value, str)
    )

"""Make the detector's tuned numbers settable while it runs, so that a trial needs no compiling.

A tuned number is a float or a private constant at the top level of a module of the detector.
Import this before the package. It rewrites each use of one into a read from `VALUES`.
"""

import ast
import builtins
import importlib.machinery
import os
import tempfile

os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()  # its code holds an address of this process

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

VALUES = np.zeros(1000)
PLACES = {}  # by name, such as "thresholds._MARGIN"
DEFAULTS = {}
_FIXED = ("signals", "local_time", "window_detector", "migration", "table_sections")
# These size an array, count a loop, or are facts of arithmetic.
_NOT_TUNED = {
    *("_DAYS", "_FIRST_LENGTH", "_FIRST_ROWS", "_GROWTH", "_LAG", "_MOST_ASKED", "_MOST_STRENGTH"),
    *("_REFIT_EVERY", "_ROUNDING", "_SEARCHED", "_SWEEP_EVERY", "_UNNOTICED", "_WAIT", "_WRAP"),
    "_FADE",
}
_USES = {}  # by module and name: the expression that takes its place


def _knob(place):
    return VALUES[place].item()


@intrinsic
def _load(_, place):
    def codegen(context, builder, signature, args):
        start = builder.inttoptr(ir.IntType(64)(VALUES.ctypes.data), ir.DoubleType().as_pointer())
        return builder.load(builder.gep(start, args))

    return types.float64(types.intp), codegen


overload(_knob)(lambda place: lambda place: _load(place))
builtins.knob = _knob


class _Rewriter(ast.NodeTransformer):
    def __init__(self, module):
        self.module = module

    def visit_Name(self, node):
        return self._use(self.module, node.id, node)

    def visit_Attribute(self, node):
        if isinstance(node.value, ast.Name):
            return self._use(node.value.id, node.attr, node)
        return self.generic_visit(node)

    def _use(self, module, name, node):
        if (text := _USES.get((module, name))) is None:
            return node
        new = ast.parse(text, mode="eval").body
        for each in ast.walk(new):
            ast.copy_location(each, node)
        return new


def _number(node):
    """The value of an expression that holds nothing but numbers, or else None."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        above, below = _number(node.left), _number(node.right)
        return above and below and above / below
    is_number = isinstance(node, ast.Constant) and type(node.value) in (int, float)
    return node.value if is_number else None


def _find(module, tree):
    for node in tree.body:
        if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)):
            continue
        name, value = node.targets[0].id, _number(node.value)
        if value and name not in _NOT_TUNED and (name[0] == "_" or type(value) is float):
            place = PLACES[f"{module}.{name}"] = len(PLACES)
            VALUES[place] = DEFAULTS[f"{module}.{name}"] = float(value)
            _USES[module, name] = f"knob({place})"


def _get_code(loader, name, plain=importlib.machinery.SourceFileLoader.get_code):
    package, _, module = name.rpartition(".")
    if package != "karma_stream.detect" or module in _FIXED:
        return plain(loader, name)
    tree = ast.parse(loader.get_source(name))
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith(package):
            __import__(node.module, fromlist=[each.name for each in node.names])
    _find(module, tree)
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            _Rewriter(module).visit(node)
    return compile(tree, loader.path, "exec")


importlib.machinery.SourceFileLoader.get_code = _get_code


def use(settings):
    """Give the named numbers these values, and the rest those of the source."""
    for name, value in (DEFAULTS | settings).items():
        VALUES[PLACES[name]] = value

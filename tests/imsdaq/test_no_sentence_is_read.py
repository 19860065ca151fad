"""No code searches, compares, slices or rewrites a message, so any message can be reworded without harm."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ONE = re.compile(r"(\w+_)?(warning|message|notice|reason|question|prompt|complaint|problem|doubt|cause)")
MANY = re.compile(r"(\w+_)?(warnings|messages|notices|problems|doubts|flags|notes)")
ERROR = re.compile(r"(\w+_)?(error|failure|fault|exception)")
SEARCHES = {
    *("startswith", "endswith", "find", "rfind", "index", "count", "replace"),
    *("partition", "rpartition", "split", "rsplit", "removeprefix", "removesuffix"),
}
PATTERN_SEARCHES = {"search", "match", "fullmatch", "findall", "finditer", "sub", "split"}
ALLOWED = {
    ("imsdaq/core/notices.py", "of"): "A file of the first release has no codes, but must stay marked as simulated.",
    ("imsdaq/validation/replay.py", "load"): "A stored wire log marks a lost port in words.",
    ("imsdaq/settings/files.py", "parsed"): "tomllib gives the line only in its message.",
    ("imsdaq/settings/files.py", "_remedy"): "tomllib gives the kind of mistake only in its message.",
    ("imsdaq/acquisition/guardian/process.py", "_receive"): "A message between processes is a dictionary.",
    ("imsdaq/acquisition/guardian/remote.py", "_receive"): "A message between processes is a dictionary.",
}


def name_of(node):
    """Of a variable, an attribute or a key."""
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Subscript(slice=ast.Constant(value=str(name))):
            return name
        case ast.Call(func=ast.Attribute(attr="get"), args=[ast.Constant(value=str(name)), *_]):
            return name
        case ast.NamedExpr(value=value):
            return name_of(value)
    return ""


def is_message(node, aliases):
    match node:
        case ast.Call(func=ast.Name(id="str" | "repr"), args=[inner]):
            return bool(ERROR.fullmatch(name_of(inner))) or is_message(inner, aliases)
        case ast.Call(func=ast.Attribute(attr="lower" | "casefold" | "strip", value=inner)):
            return is_message(inner, aliases)
        case ast.Name(id=name) if name in aliases:
            return True
        case ast.Attribute(attr="problem"):  # an incident's kind
            return False
    return bool(ONE.fullmatch(name_of(node)))


def aliases_in(function):
    """The variables that are given a message, or that go through a list of them."""
    aliases = set()
    for node in ast.walk(function):
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if is_message(value, aliases):
                aliases.add(name)
            case ast.For(target=ast.Name(id=name), iter=many) | ast.comprehension(target=ast.Name(id=name), iter=many):
                if MANY.fullmatch(name_of(many)):
                    aliases.add(name)
    return aliases


def is_phrase(node, constants):
    value = node.value if isinstance(node, ast.Constant) else constants.get(name_of(node))
    return isinstance(value, str | bytes) and len(value.split()) > 2


def reads_a_message(node, aliases, constants):
    match node:
        case ast.Compare(left=left, ops=[operator], comparators=[right]):
            if "SIMULATED_NOTICE" in (name_of(left), name_of(right)):
                return True
            if isinstance(operator, ast.In | ast.NotIn):
                return is_message(right, aliases) or is_phrase(left, constants)
            return is_message(left, aliases) and is_phrase(right, constants)
        case ast.Subscript(value=value, slice=ast.Slice()):
            return is_message(value, aliases)
        case ast.Call(func=ast.Attribute(attr=method, value=value), args=[_, *_] as arguments):
            by_pattern = method in PATTERN_SEARCHES and is_message(arguments[-1], aliases)
            return by_pattern or (method in SEARCHES and is_message(value, aliases))
    return False


def readings_in(source):
    """The function and the line of each."""
    tree = ast.parse(source)
    assigned = (each for each in tree.body if isinstance(each, ast.Assign) and isinstance(each.value, ast.Constant))
    constants = {name_of(each.targets[0]): each.value.value for each in assigned}
    for function in (each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef)):
        aliases = aliases_in(function)
        yield from (
            (function.name, each.lineno) for each in ast.walk(function) if reads_a_message(each, aliases, constants)
        )


def test_no_code_reads_a_message():
    found = {
        (path.relative_to(ROOT).as_posix(), function, line)
        for folder in ("imsdaq", "drivers", "calibration")
        for path in (ROOT / folder).rglob("*.py")
        for function, line in readings_in(path.read_text(encoding="utf-8"))
    }
    assert sorted(each for each in found if each[:2] not in ALLOWED) == []
    assert ALLOWED.keys() <= {each[:2] for each in found}


def test_the_live_page_searches_no_text():
    scripts = list((ROOT / "imsdaq").rglob("*.js"))
    search = re.compile(
        r"(warning|message|reason|note|activity)\w*\.(includes|startsWith|endsWith|match|indexOf|replace|s\w+)\("
    )
    assert scripts and [path.name for path in scripts if search.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    "line",
    [
        'event.data.get("reason", "").startswith(unsafe_message(""))',
        "told = str(error); told.replace(HOW_TO_RESUME, other)",
        "each.message not in str(failure)",
        '[text for text in result.warnings if "flagged" in text.lower()]',
        're.search(f"{name}: ", question)',
        'b"cannot be reached" in line.data',
        'warning == "The run was already complete."',
        "warning[:6]",
        "SIMULATED_NOTICE in warnings",
    ],
)
def test_each_way_of_reading_one_is_found(line):
    assert list(readings_in(f"def function():\n    {line}"))

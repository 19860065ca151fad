"""A command's options, read from the signature and the docstring of its job.

The job's source is parsed and not imported, so that help loads none of the numerics.

- An argument that Python takes by position is positional here too, except for `out`.
- A type with Path in it is a path. Any other is the first that it has of str, float, int and bool. A Sequence or an
  Iterable of that type may be given several times. An argument of none of these types is for Python only.
- The default must be a literal. None is not passed on, and the sentence says what it stands for.
- The docstring's paragraphs before "Args:" describe the command, and those after it are for Python only. An argument's
  line is `name (METAVAR): Sentence.`, without a metavar for a switch. One that ends in "..." takes a list of numbers.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

_PACKAGE = Path(__file__).parents[1]
_SAME_EVERYWHERE = """
    bench (BENCH): The bench file, such as bench.toml.
    method (METHOD): The method file, such as two_gate.toml.
    run_file (RUN.h5): The run's file.
    simulate: Use the simulated bench in place of hardware.
    seed (N): Chooses the simulated errors and noise, by default 0.
    speed (X): The simulated time per real time; by default the fastest, or watchable with `live`.
    live: Show it on a page in this computer's browser.
    after_trip: You have removed the cause of the trip.
    gas (NAME): One of N2, He, Ar, CO2 and air; by default the input's, or N2.
    withhold (ION): Keep this ion out of the fit, and test on it.
    transmission: For a Bruker .d folder, the tunnel only passed the ions on.
    force: Replace files that already exist.
    events: Print a JSON line for each event.
    as_json: Print one JSON document on stdout.
"""
_FLAGS = {"bounds": "--bound", "columns": "--column", "without_steps": "--without-step", "as_json": "--json"}
_TYPES: dict[str, type] = {"Path": Path, "str": str, "float": float, "int": int, "bool": bool}
_ENTRY = re.compile(r"^    (\w+)(?: \((\S+)\))?: (.+(?:\n {8}.+)*)", re.MULTILINE)
_NUMERIC = re.compile(r"\d[\d.,+-]*")


@cache
def _statements(file: Path) -> list[ast.stmt]:
    return ast.parse(file.read_bytes()).body


def definition(file: Path, name: str) -> ast.FunctionDef:
    return next(each for each in _statements(file) if isinstance(each, ast.FunctionDef) and each.name == name)


def public_definition(name: str) -> ast.FunctionDef:
    """Of the function `imsdaq.<name>`."""
    imports = (each for each in _statements(_PACKAGE / "__init__.pyi") if isinstance(each, ast.ImportFrom))
    module = next(str(each.module) for each in imports if any(alias.name == name for alias in each.names))
    return definition(_PACKAGE / f"{module.replace('.', '/')}.py", name)


def help_and_parameters(*functions: ast.FunctionDef) -> tuple[str, list[Parameter]]:
    """As typer takes them. The first function is the job; a later one adds arguments, or replaces them."""
    parts = [(ast.get_docstring(each) or "").partition("\nArgs:\n") for each in functions]
    entries = _ENTRY.findall("\n".join([_SAME_EVERYWHERE, *(arguments for *_, arguments in parts)]))
    documented = {name: (metavar, " ".join(sentence.split())) for name, metavar, sentence in entries}
    arguments = {name: rest for each in functions for name, *rest in _arguments(each)}
    typed = {name: name.upper() if by_position else _flag(name) for name, (*_, by_position) in arguments.items()}

    def as_typed(text: str) -> str:
        return re.sub(r"`(\w+)`", lambda word: typed.get(word[1], word[0]), text)

    parameters = []
    for name, (kind, several, default, by_position) in arguments.items():
        metavar, sentence = documented[name]
        if by_position:
            declared = Argument(metavar=metavar, help=as_typed(sentence))
        else:
            flag = _flag(name)
            if kind is bool and default is not False:
                flag += f"/--no-{flag[2:]}"
            if several and not metavar.endswith("..."):
                sentence += " Repeatable."
            declared = Option(flag, metavar=metavar or None, help=as_typed(sentence))
        if name == "mz" and several:
            kind = str  # for `mz_values`
        annotation = Annotated[list[kind] if several else kind, declared]  # type: ignore[valid-type]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    return as_typed(parts[0][0]), parameters


def _flag(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def _arguments(function: ast.FunctionDef) -> Iterator[tuple[Any, ...]]:
    """Each one's name and type, whether it takes several values, its default, and whether it is positional."""
    given = function.args
    defaults = [*[None] * (len(given.args) - len(given.defaults)), *given.defaults, *given.kw_defaults]
    for argument, written in zip([*given.args, *given.kwonlyargs], defaults, strict=True):
        hint = ast.unparse(argument.annotation) if argument.annotation else ""
        if kind := next((name for name in _TYPES if re.search(rf"\b{name}\b", hint)), None):
            several = re.search(rf"(Sequence|Iterable)\[[^]]*\b{kind}\b", hint) is not None
            default = ast.literal_eval(written) if written else Parameter.empty
            by_position = argument in given.args and argument.arg != "out"
            yield argument.arg, _TYPES[kind], several, None if default == () else default, by_position


class WithNumberLists(TyperCommand):
    """Lets an option take several values after one flag, as in `--mz 622.03 922.01`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeats the flag before each further number. A file's name ends the list."""
        takes_list = [each.opts[0] for each in self.params if (each.metavar or "").endswith("...")]
        spread: list[str] = []
        option = None
        for argument in args:
            if option and _NUMERIC.fullmatch(argument):
                spread += [argument] if spread[-1] == option else [option, argument]
                continue
            spread.append(argument)
            option = flag if (flag := argument.partition("=")[0]) in takes_list else None
        return super().parse_args(ctx, spread)


def mz_values(texts: list[str]) -> list[float]:
    """Commas may part numbers that have decimal points. "622,922" could be one m/z or two, and is refused."""
    from imsdaq.core.options import option_named
    from imsdaq_drivers.units import parse_number

    with option_named("--mz"):
        words = [word.rstrip(",") for text in texts for word in text.split()]
        return [parse_number(part) for word in words for part in (word.split(",") if word.count(".") > 1 else [word])]

"""Find a study by its listed name or its file."""

import difflib
import importlib.metadata
import importlib.util
import inspect
import sys
import types
from pathlib import Path

import click

from harness.cli.exits import StudyError
from harness.comparison import Comparison
from harness.study import Study


def _listed() -> dict[str, importlib.metadata.EntryPoint]:
    return {
        entry.name: entry for entry in importlib.metadata.entry_points(group="mcharness.studies")
    }


def print_studies() -> None:
    entries = _listed()
    width = max(map(len, entries), default=0)
    for name in sorted(entries):
        try:
            about = (_from_entry(entries[name]).description or "").partition("\n")[0]
        except StudyError as error:  # another package's fault must not hide the rest
            about = f"({error})"
        click.echo(f"{name:{width}}  {about}".rstrip())


def load(given: str) -> tuple[str, Study | Comparison]:
    """The study, and the name of its default folder."""
    entries = {} if given.endswith(".py") else _listed()  # which reads every package's metadata
    if given in entries:
        return given, _from_entry(entries[given])
    path = Path(given).expanduser()
    if path.is_file():
        module = _executed(path)
        return path.stem, _titled(getattr(module, "study", None), given, path.stem, module)
    if path.suffix == ".py" or path.exists():
        raise ValueError(f"{given} is not a file" if path.exists() else f"no such file: {given}")
    near = "".join(
        f" Did you mean {name}?" for name in difflib.get_close_matches(given, entries, 1)
    )
    raise ValueError(f"no study is called {given!r}.{near} `mcharness list` names them all")


def _from_entry(entry: importlib.metadata.EntryPoint) -> Study | Comparison:
    try:
        found = entry.load()
    except Exception as error:
        raise StudyError(
            _hidden(entry.module) or f"cannot load {entry.name}: {type(error).__name__}: {error}"
        ) from error
    found = found.study if isinstance(found, types.ModuleType) else found
    return _titled(found, entry.name, entry.name, sys.modules[entry.module])


def _titled(found: object, source: str, name: str, module: types.ModuleType) -> Study | Comparison:
    if not isinstance(found, Study | Comparison):
        has = "none" if found is None else f"one of type {type(found).__name__}"
        others = [key for key, x in vars(module).items() if isinstance(x, Study | Comparison)]
        has += f". Add the line `study = {others[0]}`" if others else ""
        raise StudyError(
            f"{source} must define `study = Study(...)` or `study = Comparison(...)` at its top "
            f"level, but has {has}"
        )
    about = found.description or inspect.cleandoc(module.__doc__ or "") or None
    return found.replace(name=found.name or name, description=about)


def _executed(path: Path) -> types.ModuleType:
    # Cached bytecode goes by a file's size and second, and so can miss a quick edit.
    sys.dont_write_bytecode = True
    name = path.stem
    if not name.isidentifier() or name in sys.modules or importlib.util.find_spec(name):
        name = "_mcharness_study"
    # Last, so that a file beside the study cannot shadow a library that is imported later.
    sys.path.append(str(path.resolve().parent))
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path.resolve())
    try:
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        if clash := _clash(path, error):
            raise StudyError(f"cannot load {path}: {clash}") from None
        raise StudyError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    return module


def _hidden(module: str) -> str | None:
    """Why a listed study is not found, if the user has a `studies` of their own."""
    spec = importlib.util.find_spec("studies") if module.startswith("studies.") else None
    if spec is None or spec.origin is None:
        return None
    found = Path(spec.origin).resolve()
    ours = Path(__file__).resolve().parents[2] / "studies" / "__init__.py"
    return None if found == ours else _rename(found.parent if found.stem == "__init__" else found)


def _clash(study: Path, error: BaseException) -> str | None:
    """The study may have meant a file beside it, and got our package of that name."""
    if isinstance(error, ImportError | AttributeError):
        for name in ("estimators", "harness", "studies"):
            for own in (study.with_name(f"{name}.py"), study.with_name(name)):
                if own != study and own.exists() and f"'{name}" in str(error):
                    return _rename(own)
    return None


def _rename(own: Path) -> str:
    return (
        f"{own} has the name of a package of mcharness. Rename it, say to my_{own.name}, and "
        "change your own imports of it to match"
    )

"""From a name or a TOML file, through `extends` and single settings, to a checked catalog."""

import tomllib
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from cohortpa import locations, text
from cohortpa.catalog.model import Catalog, Section
from cohortpa.errors import CatalogError, UnreadableError
from cohortpa.wording import suggest

Table = dict[str, Any]


def shipped_catalogs() -> dict[str, str]:
    """The TOML text of each catalog that ships with cohortpa, by name."""
    files = sorted(resources.files("cohortpa.catalogs").iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in files
        if file.name.endswith(".toml")
    }


def load_catalog(name_or_file: locations.Location, settings: Mapping[str, Any] | None = None) -> Catalog:
    """
    >>> load_catalog("actilife", {"valid.min_days": 3}).valid
    Valid(min_wear_min=600, min_days=3)
    """
    table = _overlay(_read(str(name_or_file), Path(), ()), _nested(settings or {}))
    try:
        return Catalog.model_validate(table)
    except ValidationError as error:
        problems = " ".join(_explain(problem) for problem in error.errors())
        raise CatalogError(f"catalog {name_or_file}: {problems}") from None


def parse_settings(assignments: Iterable[str]) -> Table:
    """Read `KEY=VALUE` pairs. A value is TOML if it can be, and else plain text.

    >>> parse_settings(["valid.min_days=3", "wear.method=choi", "population.by=[sex,site]"])
    {'valid.min_days': 3, 'wear.method': 'choi', 'population.by': 'sex,site'}
    """
    settings = {}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise CatalogError(f"the setting {assignment!r} is not KEY=VALUE, as in valid.min_days=3.")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            # A shell strips the quotes from ["sex"].
            parsed = value.strip("[]") if key == "population.by" else value
        settings[key] = value if key == "name" and not isinstance(parsed, str) else parsed
    return settings


def _read(name_or_file: str, folder: Path, children: tuple[Path, ...]) -> Table:
    shipped = shipped_catalogs()
    path = (folder / Path(name_or_file).expanduser()).resolve()
    if name_or_file in shipped:
        table = {"name": name_or_file, **tomllib.loads(shipped[name_or_file])}
    elif path in children:
        raise CatalogError(f"catalog {path} extends itself. Remove one `extends` from the circle.")
    elif path.is_file():
        table = {"name": path.stem, "description": "", **_read_file(path)}
    else:
        raise CatalogError(
            f"{name_or_file!r} is neither a catalog's name nor a file. {suggest(name_or_file, shipped)}"
        )
    parent = table.pop("extends", None)
    return table if parent is None else _overlay(_read(str(parent), path.parent, (*children, path)), table)


def _read_file(path: Path) -> Table:
    try:
        table = tomllib.loads(text.decode(path.read_bytes()))
    except tomllib.TOMLDecodeError as error:
        raise CatalogError(f"catalog {path} is not valid TOML: {error}. Mend that line.") from None
    except (UnreadableError, OSError) as error:
        raise CatalogError(f"catalog {path}: {error}") from None
    if not table:
        raise CatalogError(
            f'catalog {path} is empty. To mean the defaults, write extends = "actilife" in it.'
        )

    def beside_catalog(location: Any) -> Any:
        is_path = isinstance(location, str) and not locations.is_url(location)
        return str(path.parent / Path(location).expanduser()) if is_path else location

    match table:
        case {"sources": {"paths": list(paths)}}:
            table["sources"]["paths"] = [beside_catalog(source) for source in paths]
    match table:
        case {"participants": {"file": file}}:
            table["participants"]["file"] = beside_catalog(file)
    return table


def _nested(settings: Mapping[str, Any]) -> Table:
    table: Table = {}
    for key, value in settings.items():
        *sections, last = key.split(".")
        inner = table
        for section in sections:
            inner = inner.setdefault(section, {})
            if not isinstance(inner, dict):
                raise CatalogError(f"the setting {key} is part of {section}, also set. Give one of the two.")
        inner[last] = value
    return table


def _overlay(base: Table, top: Table) -> Table:
    """Merge key by key within a section. A table of cut points is one value, and is replaced whole."""
    merged = {**base, **top}
    for name in base.keys() & top.keys():
        if isinstance(base[name], dict) and isinstance(top[name], dict):
            inherited = dict(base[name])
            methods = [inherited.get("method"), top[name].get("method", inherited.get("method"))]
            if name == "wear" and methods.count("choi") == 1:
                # Choi's window is 90 minutes and Troiano's 60: neither inherits the other's.
                inherited.pop("window_min", None)
            merged[name] = {**inherited, **top[name]}
    return merged


def _keys() -> dict[str, Any]:
    """Every dotted key, with its type."""
    keys: dict[str, Any] = {"extends": str}
    for name, field in Catalog.model_fields.items():
        keys[name] = field.annotation
        if isinstance(field.default, Section):
            inner = type(field.default).model_fields
            keys |= {f"{name}.{key}": inner[key].annotation for key in inner}
    return keys


def _explain(problem: Mapping[str, Any]) -> str:
    key, given = ".".join(str(part) for part in problem["loc"][:2]), problem["input"]
    match problem["type"]:
        case "extra_forbidden":
            elsewhere = [known for known in _keys() if known.endswith("." + key.rpartition(".")[2])]
            hint = f"Did you mean {elsewhere[0]!r}?" if len(elsewhere) == 1 else suggest(key, _keys())
            return f"unknown key {key!r}. {hint}"
        case "literal_error":
            return f"{key} cannot be {given!r}. {suggest(str(given), get_args(_keys()[key]))}"
        case "value_error":
            return f"{key}: {problem['ctx']['error']}"
        case "model_type":
            return f"{key} is a section: set one of its keys, as in {key}.KEY = VALUE."
        case _:
            return f"{key} cannot be {given!r}: {problem['msg'].lower().replace('input', 'it', 1)}."

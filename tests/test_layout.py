"""The folders are layers, in the order of the manual's table."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_point_down_the_table_of_folders():
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `cohortpa/(\w+)/`", manual, re.MULTILINE)
    assert set(layers) == {path.parent.name for path in ROOT.glob("cohortpa/*/__init__.py")}
    upward = {
        (path.relative_to(ROOT).as_posix(), imported)
        for depth, layer in enumerate(layers)
        for path in ROOT.glob(f"cohortpa/{layer}/**/*.py")
        for imported in re.findall(r"(?:from|import) cohortpa\.(\w+)", path.read_text(encoding="utf-8"))
        if imported in layers[:depth]
    }
    assert upward == {("cohortpa/lake/view.py", "report")}  # Jupyter asks a `Lake` itself for its HTML

"""The shipped specs, which `init` copies."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cutprecond.core.errors import InputError, suggest
from cutprecond.core.version import PACKAGE
from cutprecond.study.document import read_document


def example_specs() -> dict[str, Path]:
    """By name. A wheel holds them in the package, and a checkout beside it."""
    folder = PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Write an example and the files that it names, the spec first. Nothing is overwritten."""
    examples = example_specs()
    spec = examples.get(name.lower().removesuffix(".yaml"))
    if spec is None:
        raise InputError(f"unknown example '{name}'; {suggest(name, examples)}")
    names = [spec.name, *_named_files(read_document(spec).data)]
    contents = {folder / name: (spec.parent / name).read_bytes() for name in names}
    for target, content in contents.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} exists and differs from the example; move it away first")
    for target, content in contents.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
    return list(contents)


def _named_files(node: Any) -> Iterator[str]:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield from [value] if key in ("published", "mesh", "file") else _named_files(value)

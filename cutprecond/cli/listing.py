"""The output of `cutprecond list`."""

import shutil
import textwrap

from cutprecond.study.document import read_document
from cutprecond.study.examples import example_specs
from cutprecond.study.schema import sections


def as_text() -> str:
    width = min(max(shutil.get_terminal_size().columns, 70), 120)

    def line(name: str, text: str) -> str:
        return textwrap.fill(text, width, initial_indent=f"  {name:<29} ", subsequent_indent=" " * 32) or f"  {name}"

    blocks = []
    for heading, summary, options in sections():
        lines = [line(f"{key} [{default}]" if default else key, meaning) for key, default, meaning in options]
        blocks.append("\n".join([textwrap.fill(f"{heading} - {summary}", width), *lines]))
    examples = [line(name, read_document(path).get("title")) for name, path in example_specs().items()]
    return "\n\n".join([*blocks, "\n".join(["examples - For `cutprecond init`.", *examples])])


def as_markdown() -> str:
    blocks = [
        "# Options",
        "Every key of a spec, as printed by `cutprecond list --markdown`. Methods and preconditioners also take\n"
        "`type` and `label`.",
    ]
    for heading, summary, options in sections():
        blocks += [f"## {heading}", summary]
        if options:
            rows = [f"| `{key}` | {default} | {meaning} |" for key, default, meaning in options]
            blocks.append("\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(blocks)

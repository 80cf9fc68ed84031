"""Running a study from Python."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cutprecond.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def run(
    spec: str | PathLike[str] | Mapping[str, Any],
    *,
    levels: int | str | Iterable[int] | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    threads: int | None = None,
    resume: bool = False,
) -> pd.DataFrame:
    """Run a study, and return the rows of its `results.csv`.

    Args:
        spec: The path of a spec file, or its content as a mapping.
        levels: In place of `refinement.levels`.
        settings: Values by dotted key, like `--set`.
        out: A folder in which to write `<name>/`. By default nothing is written.
        threads: By default, one per core.
        resume: Reuse the rows in the journal under `out`.

    Raises:
        InputError: For a mistake in the spec. A solve that fails raises nothing: see its `status`.
    """
    # Imported here, so that `import cutprecond` and `--help` stay quick.
    import pandas as pd

    from cutprecond.core.threads import available_cores, using_threads
    from cutprecond.study.folder import run_into
    from cutprecond.study.loading import load_study
    from cutprecond.study.products import Products
    from cutprecond.study.runner import Run

    if threads is not None and threads < 1:
        raise InputError(f"`threads` must be at least 1, not {threads}")
    if resume and out is None:
        raise InputError("`resume` needs the folder `out`")
    levels = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else levels
    state = Run(load_study(spec if isinstance(spec, Mapping) else Path(spec), list((settings or {}).items()), levels))
    threads = threads or available_cores()
    with using_threads(threads):
        if out is None:
            rows = state.execute(products=Products(state.study))
        else:
            rows = run_into(Path(out, state.study.name), state, threads, resume=resume)
        for _ in rows:
            pass
    if state.bad_input:
        raise InputError(state.bad_input[0])
    state.warn_of_stalled_errors()
    results = state.results
    return pd.DataFrame(results.rows, columns=results.columns)

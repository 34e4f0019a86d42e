"""A journal's calls as CSV."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np

from fastrare.base.errors import InputError
from fastrare.base.writing import as_cell, write_table
from fastrare.models.outputs import output_labels
from fastrare.runtime.journal.database import Journal


def export_samples(journal: str | os.PathLike[str], path: str | os.PathLike[str]) -> int:
    """Writes a journal's calls as CSV: the inputs, the outputs, and the log of one that failed.

    Args:
        journal: The journal to read.
        path: The file to write.

    Returns:
        The number of calls.

    Examples:
        >>> import fastrare as fr
        >>> _ = fr.estimate(fr.Problem("1 - x1", trace=False), 50, "mc", journal="run.db", rng=0)
        >>> fr.export_samples("run.db", "calls.csv")
        50
    """
    if Path(path).resolve() == Path(journal).resolve():
        raise InputError("The CSV file would overwrite the journal.")
    rows = []
    with closing(Journal(journal)) as opened:
        layout = opened.layout or {"count": 0, "names": None}
        header = [
            *opened.problem["names"],
            *output_labels(layout["count"], layout["names"]),
            "error",
        ]
        for stored in opened.calls():
            values = (
                stored.outputs.values if stored.outputs else np.full((1, layout["count"]), np.nan)
            )
            log = as_cell(stored.log or "")
            rows += [[*row, log] for row in np.hstack([stored.inputs, values]).tolist()]
    write_table(path, header, rows)
    return len(rows)

"""A journal's calls as CSV."""

import csv
import os
from contextlib import closing
from pathlib import Path

from fastrare.errors import InputError
from fastrare.models.outputs import output_labels
from fastrare.runtime.journal import Journal
from fastrare.text import as_cell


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
    rows = 0
    with closing(Journal(journal)) as opened:
        layout = opened.layout or {"count": 0, "names": None}
        count = layout["count"]
        outputs = output_labels(count, layout["names"])
        try:
            with open(path, "w", newline="", encoding="utf-8") as file:
                writer = csv.writer(file)
                writer.writerow(map(as_cell, [*opened.problem["names"], *outputs, "error"]))
                for stored in opened.calls():
                    values = stored.outputs.values.tolist() if stored.outputs else [["nan"] * count]
                    for x, y in zip(stored.inputs.tolist(), values, strict=True):
                        writer.writerow([*x, *y, as_cell(stored.log or "")])
                    rows += len(values)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    return rows

"""A finished study, in memory and as an HDF5 file."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from distpr.errors import InputError
from distpr.parallel.slabs import as_slice
from distpr.results.names import legible
from distpr.results.result import FORMAT_VERSION, Result, open_stored_file, result_in, write_result
from distpr.results.slab_file import SlabFile
from distpr.results.viewing import as_html
from distpr.version import __version__

Columns = dict[str, np.ndarray]
TABLES = ("trials", "table", "agreement", "surplus", "groups")
MOST_HISTORIES = 40
"""For each recipe. A figure shows no more, and memory must not grow with the starts."""


@dataclass(frozen=True, eq=False)
class Average:
    """The mean of a diffraction study's best objects, once aligned.

    Attributes:
        trials: how many went into it.
        resolution: the finest period, in pixels, at which they agree.
        prtf: rows of a frequency in cycles per pixel, and the transfer function there.
        field: the same rows of the mean as the best result has.
    """

    trials: int
    resolution: float
    prtf: np.ndarray
    field: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What many starts found. The manual's page on studies describes the columns.

    Attributes:
        trials: a row for each trial.
        table: a row for each recipe.
        agreement: a row for each of the best trials.
        surplus: trials that finished after `until_successes` had been reached.
        criterion: what counted as success, in words.
        best: the first trial of the ranking; None if every trial failed.
        groups: of a pattern, a row for each group of like objects.
        pictures: the modulus of the best object in each of the first groups.
        histories: the error after each iteration, for the first trials of each recipe, by row.
    """

    trials: Columns
    table: Columns
    agreement: Columns
    surplus: Columns
    criterion: str
    baseline: str
    notes: list[str]
    best: Result | None
    average: Average | None = None
    groups: Columns = field(default_factory=dict)
    pictures: np.ndarray | None = None
    histories: dict[int, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        success = self.trials["success"]
        return f"<Study: {success.sum()} of {success.size} trials succeeded>"

    def _repr_html_(self) -> str:
        return as_html(self)


def write_study(
    study: Study, history: Callable[[int], list[float]], ranks: int, file: SlabFile
) -> None:
    """Write a study, with `history(row)` as each trial's errors. Collective.

    The tables and the histories need to be right on rank 0 alone.
    """
    texts = {
        "criterion": study.criterion,
        "baseline": study.baseline,
        "notes": "\n".join(study.notes),
    }
    kind = {} if study.best is None else {"kind": study.best.kind}
    stamp = {"format_version": FORMAT_VERSION, "distpr_version": __version__, "ranks": ranks}
    file.set_attributes(stamp | kind | texts)
    for table in TABLES:
        file.set_attributes({"columns": " ".join(getattr(study, table))}, table)
        for name, column in getattr(study, table).items():
            file.write_table(f"{table}/{name}", _storable(column))
    lengths = study.trials.get("iterations", np.zeros(0, int))
    file.write_table("history/start", np.cumsum(lengths) - lengths)
    file.write_series("history/error", int(lengths.sum()), map(history, range(len(lengths))))
    if study.pictures is not None:
        file.write_table("groups/picture", study.pictures)
    if study.best is not None:
        write_result(study.best, file, "best")
    if (average := study.average) is not None and study.best is not None:
        file.set_attributes({"trials": average.trials, "resolution": average.resolution}, "average")
        file.write_rows("average/field", study.best.shape, study.best.rows, average.field)
        file.write_table("prtf", average.prtf)


def _storable(column: np.ndarray) -> np.ndarray:
    """Return a table's column in a type that HDF5 holds."""
    if column.dtype.kind != "U":
        return column
    return np.array([legible(each) for each in column.tolist()], h5py.string_dtype())


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study from its file, with its best result whole.

    Args:
        path: a file that `trials` wrote.
    """
    with open_stored_file(Path(path)) as file:
        return study_in(file, result_in(file["best"]) if "best" in file else None)


def study_in(file: h5py.File, best: Result | None) -> Study:
    """The study in an open file, with `best` as its best result."""
    if "trials" not in file:
        raise InputError(f"{file.filename} is not a study. Name a file that `distpr trials` wrote.")

    def column(dataset: h5py.Dataset) -> np.ndarray:
        return dataset.asstr()[()].astype(str) if dataset.dtype.kind == "O" else dataset[()]

    def columns(table: str) -> Columns:
        names = file[table].attrs["columns"].split() if table in file else []
        return {name: column(file[table][name]) for name in names}

    trials, table, agreement, surplus, groups = map(columns, TABLES)
    pictures = file["groups/picture"][()] if "groups/picture" in file else None
    notes, average = file.attrs["notes"].splitlines(), None
    if group := file.get("average"):
        mean = group["field"][as_slice(best.rows if best else range(0))]
        figures = int(group.attrs["trials"]), float(group.attrs["resolution"])
        average = Average(*figures, file["prtf"][()], mean)
    rows = [np.flatnonzero(trials["method"] == each)[:MOST_HISTORIES] for each in table["method"]]
    return Study(
        trials=trials,
        table=table,
        agreement=agreement,
        surplus=surplus,
        criterion=file.attrs["criterion"],
        baseline=file.attrs["baseline"],
        notes=notes,
        best=best,
        average=average,
        groups=groups,
        pictures=pictures,
        histories={int(row): history_in(file, row) for row in np.concatenate(rows)},
    )


def history_in(file: h5py.File, row: int) -> np.ndarray:
    """The error after each iteration of a trial."""
    start = file["history/start"][row]
    return file["history/error"][start : start + file["trials/iterations"][row]]

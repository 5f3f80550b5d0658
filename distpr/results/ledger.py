"""The checkpoint of a study: a folder with a journal of the finished trials, and some runs.

The journal's first line names the study, and each later line is a trial, as JSON. A line counts
once its newline is on the disk, so a kill or a full disk can spoil only a line that never counted.
"""

import errno
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from distpr.errors import InputError
from distpr.results.checkpoints import require_same_work
from distpr.results.result import FORMAT_VERSION
from distpr.schema.fingerprint import Fingerprint


@dataclass(frozen=True, slots=True)
class Trial:
    """A finished trial. Its number is `start * recipes + recipe`.

    It has a `cost` where its model ranks answers by more than their error.
    """

    number: int
    seed: int
    stop_reason: str
    iterations: int = 0
    evaluations: int = 0
    ffts: int = 0
    seconds: float = 0.0
    error: float = float("nan")
    truth_error: float = float("nan")
    message: str = ""
    cost: float = float("nan")

    @property
    def rank(self) -> float:
        """The score by which trials are ordered: the cost, or else the error. Least is best."""
        return self.error if math.isnan(self.cost) else self.cost


@dataclass(frozen=True)
class Folder:
    """The names of the files in a study's checkpoint folder."""

    path: Path

    def running(self, number: int) -> Path:
        """The checkpoint of a trial in progress."""
        return self.path / f"running-{number}.h5"

    def kept(self, number: int) -> Path:
        """The last state of a finished trial that is among the best."""
        return self.path / f"kept-{number}.h5"

    def parent(self, number: int) -> Path:
        """A copy of a kept state, from which the present generation is bred."""
        return self.path / f"parent-{number}.h5"

    def parents(self, generation: int) -> Path:
        """The list of the trials from which a generation is bred."""
        return self.path / f"parents-{generation}.txt"

    def numbers(self, kind: str) -> set[int]:
        """Return the trials that have a file of a kind: "running", "kept" or "parent"."""
        return {int(each.stem.partition("-")[2]) for each in self.path.glob(f"{kind}-*.h5")}


class Journal:
    """Rank 0's record of the finished trials. Their histories stay on the disk."""

    def __init__(self, file: BinaryIO, folder: Path, fingerprint: Fingerprint) -> None:
        self._file, self._folder = file, folder
        self.trials: dict[int, Trial] = {}
        self._places: dict[int, int] = {}
        lines = self._whole_lines()
        if header := next(lines, None):
            if header[1]["format_version"] > FORMAT_VERSION:
                raise InputError(f"{folder} was written by a newer distpr. Upgrade.")
            require_same_work(folder, fingerprint, header[1]["fingerprint"])
        for place, line in lines:
            del line["history"]
            self.trials[line["number"]], self._places[line["number"]] = Trial(**line), place
        if header is None:
            self._append({"format_version": FORMAT_VERSION, "fingerprint": fingerprint})

    def _whole_lines(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each complete line's byte offset and content, then cut off any partial line."""
        place = self._file.seek(0)
        while (line := self._file.readline()).endswith(b"\n"):
            try:
                yield place, json.loads(line)
            except ValueError:
                raise InputError(
                    f"The journal in {self._folder} is damaged at byte {place}. Delete that line "
                    "to run its trial again, or the folder to start afresh."
                ) from None
            place += len(line)
        self._file.truncate(place)

    def _append(self, line: dict[str, Any]) -> int:
        """Write a line through to the disk, and return its byte offset."""
        place, content = self._file.seek(0, os.SEEK_END), json.dumps(line).encode() + b"\n"
        try:
            while content:
                content = content[os.write(self._file.fileno(), content) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise OSError(
                f"Cannot write to {self._folder}: {error.strerror}. The finished trials are safe: "
                "make room, and run again with --resume."
            ) from error
        return place

    def record(self, trial: Trial, history: list[float]) -> None:
        """Store a finished trial, with the history of its error."""
        self._places[trial.number] = self._append(asdict(trial) | {"history": history})
        self.trials[trial.number] = trial

    def history(self, number: int) -> list[float]:
        """Read back the history of a recorded trial's error."""
        self._file.seek(self._places[number])
        return json.loads(self._file.readline())["history"]


@contextmanager
def open_journal(folder: Path, fingerprint: Fingerprint) -> Iterator[Journal]:
    """Open or create a study's journal, and lock it. One of another study is refused."""
    if folder.is_file():
        raise InputError(
            f"{folder} is the checkpoint of a solve, not a study. Choose another output."
        )
    folder.mkdir(exist_ok=True)
    with (folder / "journal.jsonl").open("a+b") as file:
        _lock(file, folder)
        for draft in folder.glob(".*.part"):
            draft.unlink()
        yield Journal(file, folder, fingerprint)


def _lock(file: BinaryIO, folder: Path) -> None:
    """Keep a second job out, on file systems that have locks."""
    import fcntl

    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise InputError(f"Another job is working in {folder}. Wait for it to end.") from None

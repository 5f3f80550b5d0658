"""What follows a result that is safely written: its summary, its table and its figure.

None of them may fail the command, or replace a file that is not distpr's to replace.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from distpr.cli.painter import Draw, draw_here
from distpr.errors import explain
from distpr.report.summary import labelled
from distpr.results.protection import is_among

PNG_SIGNATURE = b"Software\0distpr"
"""`save_figure` stores it, so that distpr can tell its own figures from a user's pictures."""


@dataclass(frozen=True)
class ByProducts:
    """Reports on the finished `output` of a job that read the files `inputs`."""

    output: Path
    inputs: Collection[Path]
    overwrite: bool

    def summarize(self, label: str, summary: Callable[[], str]) -> None:
        """Print a summary, and then the output's name under a label."""
        try:
            text = summary()
        except Exception as error:
            text = labelled("Summary", f"left out. {explain(error)}")
        print(text, labelled(label, str(self.output)), sep="\n", flush=True)

    def draw(self, draw: Draw = draw_here) -> None:
        """Draw the figure of a result or a study as a .png beside it."""
        self.write("Figure", ".png", PNG_SIGNATURE, partial(draw, self.output))

    def write(
        self, label: str, suffix: str, signature: bytes, write: Callable[[Path], None]
    ) -> None:
        """Write a file beside the output, and print its name or else why it is not written.

        Without `overwrite`, it replaces only a file whose first bytes hold distpr's `signature`.
        """
        path = self.output.with_suffix(suffix * 2 if self.output.suffix == suffix else suffix)
        try:
            if is_among(path, self.inputs):
                outcome = f"not written, because {path} is one of the problem's inputs"
            elif path.exists() and not self._may_replace(path, signature):
                outcome = f"not written, because distpr did not make the existing {path}"
            else:
                write(path)
                outcome = str(path)
        except Exception as error:
            outcome = f"not written. {explain(error)}"
        print(labelled(label, outcome))

    def _may_replace(self, path: Path, signature: bytes) -> bool:
        if not path.is_file() or self.overwrite:
            return path.is_file()
        with path.open("rb") as file:
            return signature in file.read(512)

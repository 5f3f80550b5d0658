"""How what is stored shows itself in a notebook.

A notebook asks the object itself for its HTML, but the reports that can make it lie above this
package. So the top of distpr hands a viewer down.
"""

from collections.abc import Callable
from typing import Any

_viewers: list[Callable[[Any], str]] = []


def provide_viewer(viewer: Callable[[Any], str]) -> None:
    """Let `viewer` turn results and studies into HTML."""
    _viewers[:] = [viewer]


def as_html(stored: object) -> str:
    """Return a notebook's view of a result or a study."""
    return _viewers[0](stored)

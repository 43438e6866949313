"""How notebooks show a value. The drawing is done in a layer above, which puts its function here."""

from __future__ import annotations

from collections.abc import Callable

renderers: list[Callable[[object], str | None]] = []


class Displayed:
    def _repr_html_(self) -> str | None:
        """None leaves it to the plain text."""
        return next(filter(None, (render(self) for render in renderers)), None)

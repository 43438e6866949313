"""The examples and option presets that come with the package."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def examples() -> dict[str, Path]:
    return _files("missions", "*.dft")


def presets() -> dict[str, Path]:
    return _files("configs", "*.yaml")


def headline(path: Path) -> str:
    """Each file opens with a comment that says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("/# ")


def _files(folder: str, pattern: str) -> dict[str, Path]:
    """A wheel holds the folder inside the package, a checkout beside it."""
    packaged = _PACKAGE / "data" / folder
    place = packaged if packaged.is_dir() else _PACKAGE.parent / folder
    return {path.stem: path for path in sorted(place.glob(pattern))}

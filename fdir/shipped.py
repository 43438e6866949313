"""The examples and option presets that come with the package."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def examples() -> dict[str, Path]:
    """The trees and missions."""
    missions = {name: path for name, path in _files("missions", "*.yaml").items() if "-" not in name}
    return _files("missions", "*.dft") | missions


def example_files(name: str) -> list[Path]:
    """What goes with the example, such as NAME-study.yaml, and last the example itself."""
    return [*_files("missions", f"{name}-*").values(), examples()[name]]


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

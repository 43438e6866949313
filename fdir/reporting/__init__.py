"""Pages for a design review, and what notebooks show."""

from nddft.display import renderers


def _notebook_html(value: object) -> str | None:
    from fdir.reporting.notebook import notebook_html

    return notebook_html(value)


renderers.append(_notebook_html)

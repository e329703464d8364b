"""Short summaries, as text for terminals and as tables for notebooks."""

from html import escape


class Summarised:
    """Gives `repr` and a notebook view to a class that defines `_summary`."""

    def _summary(self) -> tuple[str, dict[str, str]]:
        """Return a title, and labelled lines below it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._summary()
        return "\n".join([title, *(f"  {label:<12}{text}" for label, text in rows.items())])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align: left"'
        lines = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in rows.items()
        )
        return f"<b>{escape(title)}</b><table>{lines}</table>"

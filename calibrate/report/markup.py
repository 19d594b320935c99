"""Builds HTML in which text stays text: whatever is not `Markup` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """HTML that `tag` has built."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """An attribute's trailing underscore is dropped, as in `class_`."""
    written = "".join(f' {k.rstrip("_")}="{escape(str(v))}"' for k, v in attributes.items())
    inner = "".join(one if isinstance(one, Markup) else escape(one) for one in children)
    return Markup(f"<{name}{written}>{inner}</{name}>")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    heading = [tag("tr", *(tag("th", cell) for cell in head))] if head else []
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", *heading, *body), class_="scrolls")

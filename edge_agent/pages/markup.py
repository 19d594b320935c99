"""Builds HTML in which text stays text: whatever is not `Markup` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files


class Markup(str):
    """HTML that `tag` has built."""


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An attribute's trailing underscore is dropped, as in `class_`."""
    written = "".join(f' {k.rstrip("_")}="{escape(str(v))}"' for k, v in attributes.items())
    inner = "".join(one if isinstance(one, Markup) else escape(one) for one in children)
    return Markup(f"<{name}{written}>{inner}</{name}>")


def document(title: str, *body: Markup, head: str = "") -> str:
    """A whole page with its style inside it. `head` is our own markup, and never outside text."""
    style = Markup(files("edge_agent.pages").joinpath("style.css").read_text(encoding="utf-8"))
    return (
        '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n{head}\n'
        f"{tag('title', title)}{tag('style', style)}{tag('main', *body)}</html>\n"
    )


def section(key: str, title: str, *children: Markup) -> Markup:
    return tag("section", tag("h2", title), *children, id=key)


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    heading = [tag("tr", *(tag("th", cell) for cell in head))] if head else []
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", *heading, *body), class_="scrolls")

"""A table for people to read, and its HTML for notebooks. Users' text stays text."""

from html import escape
from typing import NamedTuple


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def table_as_html(table: Table) -> str:
    def line(cells: list[str], tag: str) -> str:
        start = f'<{tag} style="text-align: left">'
        return "<tr>" + "".join(f"{start}{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in table.rows)
    grid = f"<table><thead>{line(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
    return (grid if body else "") + "".join(f"<p>{escape(note)}</p>" for note in table.notes)

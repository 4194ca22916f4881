"""Whether a text is one query. A second statement could end the read-only transaction.

This is written by hand because it must split exactly as the server does. sqlglot does not: it
misses a second statement behind a PostgreSQL escape string that is continued on the next line.
"""

import re
from collections.abc import Iterator

_READING = {"SELECT", "WITH", "VALUES", "TABLE", "FROM", "PIVOT", "UNPIVOT"}
_PROCEDURES = {"CALL", "EXEC", "EXECUTE"}

_WORD = r"(?:\w|[^\x00-\x7f\s])(?:[\w$]|[^\x00-\x7f])*"
_DASHES = r"--[^\r\n]*+"
_STANDARD = r"""'[^']*'|"[^"]*\""""
_ESCAPED = r"'(?:[^'\\]|\\.|'')*'"
# A text with escapes goes on in the next one, if only a line's end is between them.
_CONTINUED = rf"[eE]{_ESCAPED}(?:[ \t\f]*+(?:{_DASHES})?[\r\n](?:\s|{_DASHES})*+{_ESCAPED})*"
_DOLLARS = r"(?P<tag>\$(?:(?!\d)(?:\w|[^\x00-\x7f])++)?\$).*?(?P=tag)"
_POSTGRESQL = f"{_CONTINUED}|{_DOLLARS}|{_STANDARD}"
_MYSQL = rf"""{_ESCAPED}|"(?:[^"\\]|\\.)*"|`[^`]*`"""
_BRACKETS = rf"{_STANDARD}|`[^`]*`|\[(?:[^\]]|\]\])*\]"
# For each database: its quoted texts and names, its comments to the line's end, and whether its
# other comments nest.
_SYNTAX = {
    "postgresql": (_POSTGRESQL, _DASHES, True),
    "duckdb": (_POSTGRESQL, _DASHES, True),
    "sqlite": (_BRACKETS, r"--[^\n]*", False),
    "mssql": (_BRACKETS, _DASHES, True),
    "mysql": (_MYSQL, r"(?:--(?=\s)|#)[^\n]*", False),
    "mariadb": (_MYSQL, r"(?:--(?=\s)|#)[^\n]*", False),
}


def fault_in(query: str, database: str) -> str | None:
    """`database` is SQLAlchemy's name for its kind."""
    tokens = list(_tokens(query, *_SYNTAX.get(database, (_STANDARD, _DASHES, False))))
    while tokens[-1:] == [";"]:
        tokens.pop()
    if tokens[:1] == [";"]:  # As in ";WITH", a habit from SQL Server.
        del tokens[0]
    if ";" in tokens:
        return "holds several statements"
    first = next((token.upper() for token in tokens if token not in "({"), None)
    if first is None:
        return "is empty"
    if first not in _READING | _PROCEDURES:
        return f"begins with {first}" if first.isalpha() and len(first) < 12 else "is no SELECT"
    return None


def _tokens(query: str, quoted: str, remark: str, nests: bool) -> Iterator[str]:
    """Words, quoted texts and single marks, without the comments."""
    token = re.compile(rf"(?P<blank>\s+|{remark})|{quoted}|{_WORD}|/\*|.", re.DOTALL)
    comment_mark = re.compile(r"/\*|\*/" if nests else r"\*/")
    at = depth = 0
    while found := comment_mark.search(query, at) if depth else token.match(query, at):
        at = found.end()
        if depth or found[0] == "/*":
            depth += 1 if found[0] == "/*" else -1
        elif not found["blank"]:
            yield found[0]

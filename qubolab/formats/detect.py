"""Telling a file's format from its content and name, or refusing to guess."""

from qubolab.formats.source import Source


def candidates(source: Source) -> list[str]:
    """The formats that the file could be in; more than one if its meaning is open."""
    if source.utf8.lstrip()[:1] == b"{":
        return ["bqpjson"]
    if source.suffix == ".sparse":
        return ["biqmac"]
    lines = source.lines
    top = lines.after_title()
    if lines.counts[top] == 1:
        return ["orlib"]
    if lines.counts[top] != 2:
        raise lines.unexpected(top, "a header `variables entries`")
    table = lines.table(top + 1, len(lines), 3, "`i j value`")
    return ["biqmac", "rudy"] if (table[:, 0] == table[:, 1]).any() else ["rudy"]

"""JSON, with errors that name the file."""

import json
from typing import Any

from qubolab.formats.source import Source


def parse(source: Source) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("an object has the same key twice")
        return found

    text = source.text
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise source.error(f"it is not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise source.error("its JSON is nested too deeply") from None
    except ValueError as error:
        raise source.error(f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise source.error("its JSON is not an object")
    return document


def member(holder: Any, key: str, kind: Any, where: str = "the document") -> Any:
    if not isinstance(holder, dict) or key not in holder:
        raise ValueError(f"{where} has no {key!r}")
    if not isinstance(holder[key], kind) or isinstance(holder[key], bool):
        raise ValueError(f"{key!r} of {where} is {holder[key]!r:.40}, which is of the wrong type")
    return holder[key]

"""bqpjson, of Los Alamos: energy = scale * (offset + linear terms + quadratic terms)."""

from typing import Any

import numpy as np

from qubolab.formats import json_file
from qubolab.formats.format import Format
from qubolab.formats.json_file import member
from qubolab.formats.source import Source
from qubolab.model.base import Vartype
from qubolab.model.problem import Problem, assemble
from qubolab.model.terms import Entries, compact, number

_DOMAINS: dict[str, Vartype] = {"spin": "SPIN", "boolean": "BINARY"}


def read(source: Source) -> Problem:
    document = json_file.parse(source)
    try:
        return _problem(document)
    except ValueError as error:
        raise source.error(str(error)) from None


def _problem(document: dict[str, Any]) -> Problem:
    domain = member(document, "variable_domain", str)
    if domain not in _DOMAINS:
        raise ValueError(f"variable_domain is {domain!r:.40}; it must be 'spin' or 'boolean'")
    labels = member(document, "variable_ids", list)
    if any(type(label) is not int for label in labels) or len(set(labels)) < len(labels):
        raise ValueError("variable_ids must be distinct integers")
    position = {label: index for index, label in enumerate(labels)}
    scale, offset = (number(member(document, key, int | float), key) for key in ("scale", "offset"))

    def terms(key: str, ids: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        places, values = [], []
        for count, term in enumerate(member(document, key, list)):
            where = f"{key}[{count}]"
            for name in ids:
                if (label := member(term, name, int, where)) not in position:
                    raise ValueError(f"{where} names the variable {label}, which is not listed")
                places.append(position[label])
            values.append(
                number(scale * number(member(term, "coeff", int | float, where), where), where)
            )
        return np.array(places, np.int64).reshape(-1, len(ids)), np.array(values, np.float64)

    places, biases = terms("linear_terms", ("id",))
    linear = np.bincount(places[:, 0], biases, len(labels))
    pairs, values = terms("quadratic_terms", ("id_tail", "id_head"))
    entries = Entries(compact(labels), pairs[:, 0], pairs[:, 1], values)
    return assemble(_DOMAINS[domain], entries, linear, scale * offset)


FORMAT = Format("bqpjson", "minimised, with its scale and offset applied", read)

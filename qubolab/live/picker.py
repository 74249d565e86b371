"""The control that chooses a problem: a family, a benchmark, or the user's own file."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import traitlets

from qubolab.formats import read
from qubolab.formats.table import format_names
from qubolab.instances.catalogue import catalogue, load
from qubolab.instances.families import FAMILIES, find_family, generate
from qubolab.live.controls import NO_DEFAULT, as_control, option_control
from qubolab.model.options import assignments, describe

_BENCHMARK, _FILE, _DETECT = "a benchmark", "your file", "detect"


class Deferred:
    """A control's value that is slow to get. The panel gets it off the main thread, once."""

    def __init__(self, get: Callable[[], Any], description: dict[str, Any]) -> None:
        self._get, self.description, self._value = get, description, None

    def get(self) -> Any:
        if self._value is None:
            self._value = self._get()
        return self._value


class _Picker(widgets.Box, widgets.ValueWidget):
    value = traitlets.Any()

    def __init__(self, start: str, parameters: dict[str, Any]) -> None:
        super().__init__(layout={"flex_flow": "row wrap"})
        is_family = start not in catalogue()
        if is_family:
            start = next(name for name, family in FAMILIES.items() if family is find_family(start))
        self._kind = widgets.Dropdown(
            options=[*(name for name in FAMILIES if name != "graph"), _BENCHMARK, _FILE],
            value=start if is_family else _BENCHMARK,
            layout={"width": "150px"},
        )
        self._kind.observe(self._show, "value")
        self._use_upload = False
        self._fields: dict[str, dict[str, Any]] = {}
        self._starts = {start: parameters} if is_family else {_BENCHMARK: {"name": start}}
        self._show()

    def _make_fields(self, kind: str) -> dict[str, Any]:
        if kind == _BENCHMARK:
            fields = {"name": widgets.Dropdown(options=list(catalogue()), value="p3000.1")}
        elif kind == _FILE:
            fields = {
                "path": widgets.Text(placeholder="path, then Enter"),
                "format": widgets.Dropdown(options=[_DETECT, *format_names()]),
                "options": widgets.Text(placeholder="such as kind=ising"),
                "upload": widgets.FileUpload(),
            }
        else:
            entries = sorted(
                describe(FAMILIES[kind]).values(), key=lambda entry: entry.name != "size"
            )
            fields = {
                entry.name: option_control(entry)
                for entry in entries
                if entry.kind in (int, float, bool, str) and not entry.optional
            }
            fields["seed"] = widgets.BoundedIntText(min=0, max=2**48)
        for name, field in fields.items():
            as_control(name, field, self._starts.get(kind, {}).get(name, NO_DEFAULT))
            if name != "upload":
                field.description = name.replace("_", " ")
                field.style.description_width = "initial"
            wide = name in ("path", "options") or "Slider" in type(field).__name__
            field.layout.width = (
                "260px" if wide else "150px" if "Text" in type(field).__name__ else "auto"
            )
            field.layout.margin = "2px 6px"
            field.observe(partial(self._update, name), "value")
        return fields

    def _show(self, _: Any = None) -> None:
        kind = self._kind.value
        if kind not in self._fields:
            self._fields[kind] = self._make_fields(kind)
        self.children = [self._kind, *self._fields[kind].values()]
        self._update("")

    def _update(self, changed: str, _: Any = None) -> None:
        kind = self._kind.value
        values = {name: field.value for name, field in self._fields[kind].items()}
        if kind == _BENCHMARK:
            self.value = Deferred(partial(load, values["name"]), {"benchmark": values["name"]})
        elif kind == _FILE:
            self._use_upload = changed == "upload" or (changed != "path" and self._use_upload)
            upload = values["upload"][0] if self._use_upload and values["upload"] else None
            format = None if values["format"] == _DETECT else values["format"]
            description = {
                "file": upload.name if upload else values["path"],
                "format": format,
                "options": values["options"],
            }
            self.value = Deferred(
                partial(_read_choice, values["path"], upload, format, values["options"]),
                description,
            )
        else:
            self.value = Deferred(partial(generate, kind, **values), {"family": kind, **values})


def _read_choice(path: str, upload: Any, format: str | None, typed: str) -> Any:
    options = assignments(typed.split(","))
    if upload is None:
        if not path.strip():
            raise ValueError("Type the path of a file and press Enter, or upload one.")
        return read(path.strip().strip("\"'"), format, **options)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / Path(upload.name).name
        copy.write_bytes(upload.content)
        try:
            return read(copy, format, **options)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), upload.name)) from None


def instance_picker(start: str = "pegasus", **parameters: Any) -> Any:
    """A control that hands the experiment a problem. It starts at a family or a benchmark."""
    return _Picker(start, parameters)

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qubolab
from qubolab.kernels.stamps import source_stamp


def test_a_kernel_is_recompiled_when_a_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "qubolab"
    shutil.copytree(Path(qubolab.__file__).parent / "kernels", package / "kernels")
    (package / "__init__.py").touch()
    (package / "user.py").write_text(
        "from qubolab.helper import value\nfrom qubolab.kernels.jit import kernel\n"
        "@kernel\ndef answer():\n    return value()\n"
    )

    def answer(value):
        helper = (
            f"from qubolab.kernels.jit import inlined\n@inlined\ndef value():\n    return {value}\n"
        )
        (package / "helper.py").write_text(helper)
        script = "from qubolab.user import answer; print(answer(), len(answer.stats.cache_hits))"
        return subprocess.check_output(
            [sys.executable, "-B", "-c", script], cwd=tmp_path, text=True
        ).split()

    assert [answer(1), answer(1), answer(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]


@pytest.mark.parametrize("names", ["first, second", "(\n    first,\n    second,\n)"])
def test_the_stamp_covers_every_module_of_an_import(tmp_path, names):
    def stamp(body):
        (folder := tmp_path / body / "kernels").mkdir(parents=True)
        (folder / "user.py").write_text(f"from qubolab.kernels import {names}\n")
        (folder / "second.py").write_text(f"@inlined\ndef value(): {body}")
        return source_stamp(folder / "user.py", folder.parent)

    assert stamp("1") != stamp("2")

"""Write a problem in another format."""

import argparse
from pathlib import Path


def declare(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    from qubolab.cli.problems import declare_problem

    declare_problem(parser)
    parser.add_argument("output", metavar="OUTPUT", help="the file to write")
    parser.add_argument(
        "--to", metavar="FORMAT", help="the output's format, if its name does not tell"
    )
    parser.add_argument("--force", action="store_true", help="replace the output if it exists")


def run(given: argparse.Namespace) -> None:
    from qubolab.cli.problems import get_problem
    from qubolab.formats import write

    if Path(given.output).expanduser().exists() and not given.force:
        raise FileExistsError(f"{given.output} exists; pass --force to replace it")
    write(get_problem(given), given.output, given.to)

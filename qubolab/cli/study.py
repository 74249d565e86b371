"""Run what is missing of a study described in a TOML file."""

import argparse


def declare(parser: argparse.ArgumentParser, arguments: list[str]) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "--store",
        help="the SQLite store; default: the file's `store`, else FILE with the suffix .sqlite",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address"
    )
    parser.add_argument(
        "--retry-failed", action="store_true", help="repeat the runs that ended in an error"
    )
    parser.add_argument(
        "--total-budget",
        type=float,
        metavar="SECONDS",
        help="the most remote access time for the whole study; default: the file's `total_budget`",
    )
    parser.add_argument(
        "--export", metavar="TABLE", help="write the summary to this .csv or .tex file"
    )


def run(given: argparse.Namespace) -> int:
    from qubolab.studies import Study, summarise

    study = Study.from_file(given.file)
    runs = study.run(
        given.store,
        cluster=given.scheduler,
        retry_failed=given.retry_failed,
        total_budget=given.total_budget,
    )
    summary = summarise(runs, ["solver", *study.varied])
    print(
        summary[[name for name in summary if not name.endswith((" low", " high"))]].to_string(
            index=False
        )
    )
    if given.export:
        from qubolab.figures.export import export

        export(summary, given.export)
    return int(runs["error"].notna().any())

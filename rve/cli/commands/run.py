from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, Output
from rve.cli.options import Jobs

PARALLEL = True


def command(
    study: Path,
    output: Output,
    quick: Annotated[bool, typer.Option("--quick", help="Apply the [quick] table.")] = False,
    jobs: Jobs = 1,
    as_json: AsJson = False,
) -> None:
    """Mesh, sample, train, validate and report, into a folder. Finished stages are kept."""
    import dmn
    import rve
    from dmn.base.console import note, print_json, print_table
    from rve.cli.launch import relaunch

    relaunch(jobs)
    from rve.campaigns.ranks import is_root
    from rve.study.reporting.tables import summary_tables
    from rve.study.reporting.verdict import verdict_on

    results = rve.run_study(study, output, quick)
    if not is_root():
        return
    if as_json:
        print_json(results)
    elif "family" in results:
        from dmn.cli.descriptions import print_family

        print_family(dmn.Family.load(output / results["family"]), False)
        print(f"\nUse {output / results['family']}")
    else:
        for title, rows in summary_tables(results).items():
            print(f"\n{title}")
            print_table(rows)
        for name, cell in results["cells"].items():
            verdict = verdict_on(name, cell)
            print(f"\nFor {name}, use {output / verdict.file}")
            print(*verdict.findings, *verdict.cautions, sep="\n")
    note(f"\nThe report is {output / 'report.html'}")

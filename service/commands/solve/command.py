"""The flags of `diakopt solve`."""

from pathlib import Path
from typing import Annotated

import typer


def solve(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files of one problem.", readable=False)],
    method: Annotated[str, typer.Option(envvar="DIAKOPT_METHOD", metavar="NAME", help="Such as benders.")] = "auto",
    option: Annotated[
        list[str] | None,
        typer.Option("--option", "-o", envvar="DIAKOPT_OPTION", metavar="KEY=VALUE", help="Such as time_limit=60."),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option("--url", envvar="DIAKOPT_URL", metavar="URL", help="A server; DIAKOPT_API_KEY holds its key."),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", envvar="DIAKOPT_JSON", help="Print only the result document.")
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(envvar="DIAKOPT_CSV", metavar="FILE", help="Write the solution as CSV.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(envvar="DIAKOPT_HISTORY", metavar="FILE", help="Write the iterations as CSV.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(envvar="DIAKOPT_FORMAT", metavar="NAME", help="If the files do not tell it.")
    ] = None,
    scenarios: Annotated[
        int | None, typer.Option(envvar="DIAKOPT_SCENARIOS", metavar="N", help="Draw N from an SMPS set.")
    ] = None,
    seed: Annotated[int | None, typer.Option(envvar="DIAKOPT_SEED", metavar="N", help="For the drawing.")] = None,
) -> None:
    """Solve a problem, here or on a server.

    It reads JSON, MPS, QPS, LP, SMPS, SPICE, MATPOWER and EPANET files. Ctrl-C keeps the best point.

    \b
    Exit codes:
      0 optimal      3 infeasible   5 locally_optimal   7 no_solution
      1 a fault      4 unbounded    6 feasible          8 numerical_error
      2 bad input                                     130 cancelled
    """
    from service.commands.solve.run import run
    from service.commands.solve.task import Outputs, Task

    task = Task(files, format, scenarios, seed, method, option or [])
    raise typer.Exit(run(task, url, Outputs(json, csv, history)))

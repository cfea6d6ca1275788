"""The commands and their flags. Each imports its work when it runs, so that help needs none of it."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from kgraph.cli.flags import (
    Comparison,
    Design,
    Fitting,
    Format,
    Method,
    Output,
    Question,
    Reading,
    Roles,
    grouped,
)
from kgraph.cli.streams import emit

SpecFile = Annotated[
    Path, typer.Argument(metavar="SPEC", help="A spec (TOML, YAML, JSON) or a graph (dagitty, DOT, GML).")
]
DataFile = Annotated[
    Path,
    typer.Argument(metavar="DATA", help="A table: CSV, TSV, Parquet, Feather, Excel, Stata, SPSS, SAS or R."),
]
Target = Annotated[Path | None, typer.Option(metavar="FILE", help="shift: the other population's table.")]
Printed = Annotated[Format, typer.Option("--format", help="How the table is printed.")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done, 1 not identified, 2 bad input.",
)


class _Strict(TyperCommand):
    """Refuses a one-valued flag that is given twice, where the custom is to drop the first in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, met = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(met).items():
            if count > 1 and not flag.multiple:
                ctx.fail(f"{flag.opts[0]} is given {count} times, but takes one value. Keep one.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        from kgraph.cli.process import working

        with working(ctx.obj):
            return super().invoke(ctx)


def _print_version(asked: bool) -> None:
    if asked:
        from kgraph._version import __version__

        emit(f"kgraph {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Causal inference with missing outcomes, from a graph and a table."""


@app.command(cls=_Strict)
@grouped
def identify(
    spec: SpecFile,
    roles: Roles,
    question: Question,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the graph, with any open path, as .svg, .png or .pdf."),
    ] = None,
) -> None:
    """Print the formula and its assumptions, or the path that is open. Needs no data."""
    from kgraph.cli import identifying, overrides

    if draw is not None:
        from kgraph.cli.outputs import check_outputs

        check_outputs({"--draw": draw}, {"spec": spec})
    declared = overrides.read(spec, roles)
    identifying.identify(overrides.Analysis.of(declared, question), draw, declared.settings.missing)


@app.command(cls=_Strict)
@grouped
def plan(
    spec: SpecFile,
    data: DataFile,
    roles: Roles,
    question: Question,
    reading: Reading,
    design: Design,
    fitting: Fitting,
    method: Method,
    target: Target = None,
) -> None:
    """Check the data, and print the steps, kernels, solver and memory. Fits nothing."""
    from kgraph.cli import overrides, running

    declared = overrides.read(spec, roles)
    options = overrides.options(declared, reading, design, fitting, method) | {"target": target}
    running.plan(overrides.Analysis.of(declared, question), overrides.table(data, reading), options)


@app.command(cls=_Strict)
@grouped
def check(
    ctx: typer.Context,
    spec: SpecFile,
    data: DataFile,
    roles: Roles,
    reading: Reading,
    design: Design,
    fitting: Fitting,
    alpha: Annotated[float, typer.Option(metavar="P", help="The chance of rejecting a true graph.")] = 0.05,
    printed: Printed = "table",
) -> None:
    """Test the independences that the graph implies. A rejection is a result, and exits with 0."""
    from kgraph.cli import overrides, running

    declared = overrides.for_check(overrides.read(spec, roles))
    options = overrides.options(declared, reading, design, fitting) | {"alpha": alpha}
    running.check(declared.model, overrides.table(data, reading), options, printed, ctx.obj)


@app.command(cls=_Strict)
@grouped
def run(
    ctx: typer.Context,
    spec: SpecFile,
    data: DataFile,
    roles: Roles,
    question: Question,
    reading: Reading,
    design: Design,
    fitting: Fitting,
    method: Method,
    output: Output,
    target: Target = None,
    level: Annotated[
        float | None, typer.Option(metavar="P", help="The coverage of intervals. Default 0.95.")
    ] = None,
    printed: Printed = "table",
) -> None:
    """Estimate, and print the effects and the means."""
    from kgraph.cli import outputs, overrides, running

    outputs.check_flags(output, {"spec": spec, "data": data, "target": target})
    declared = overrides.read(spec, roles)
    options = overrides.options(declared, reading, design, fitting, method)
    options |= {"target": target, "level": overrides.first(level, declared.level, 0.95)}
    running.run(
        overrides.Analysis.of(declared, question),
        overrides.table(data, reading),
        options,
        output,
        printed,
        ctx.obj,
    )


@app.command(cls=_Strict)
@grouped
def predict(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A file that kgraph run --fit saved.")],
    data: DataFile,
    reading: Reading,
    output: Comparison,
    printed: Printed = "table",
) -> None:
    """Print the mean under each treatment for each new row, given its baseline."""
    from kgraph.cli import outputs, running

    outputs.check_flags(output, {"fit": fit, "data": data})
    running.predict(fit, data, reading, output, printed)

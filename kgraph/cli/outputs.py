"""Files that the command writes."""

from collections.abc import Mapping
from pathlib import Path

from kgraph.cli.flags import Comparison, Output
from kgraph.errors import KGraphError
from kgraph.report.paths import check_output, overlaps

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")


def check_flags(output: Comparison, inputs: Mapping[str, Path | None]) -> None:
    paths = {"-o": output.netcdf}
    if isinstance(output, Output):
        paths |= {"--fit": output.fit, "--report": output.report, "--effects": output.effects}
        inputs = {**inputs, "new": output.new}
        of_report = {"--no-checks": output.no_checks or None, "--title": output.title, "--new": output.new}
        flag = next((flag for flag, value in of_report.items() if value is not None), None)
        if flag and output.report is None:
            raise KGraphError(f"{flag} is about the report. Add --report FILE.html, or leave it out.")
    check_outputs(paths, inputs)
    if output.netcdf is not None and output.netcdf.suffix.lower() not in _NETCDF:
        raise KGraphError(
            f"-o writes netCDF, and '{output.netcdf}' is not named so. End the name with .nc. "
            "For a table use --format csv > FILE"
            + (", and for a page --report FILE.html" if "--report" in paths else "")
            + "."
        )


def check_outputs(outputs: Mapping[str, Path | None], inputs: Mapping[str, Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input or another."""
    wanted = {flag: path for flag, path in outputs.items() if path is not None}
    for flag, path in wanted.items():
        check_output(path, inputs)
        for other in wanted.keys() - {flag}:
            if overlaps(path, wanted[other]):
                raise KGraphError(f"{flag} and {other} both name '{path}'. Give each a file of its own.")

"""The command that needs no data."""

from pathlib import Path

from kgraph import identification
from kgraph.cli.overrides import Analysis
from kgraph.cli.streams import emit, printable
from kgraph.errors import NotIdentified
from kgraph.spec.settings import Missing


def identify(analysis: Analysis, picture: Path | None, missing: Missing) -> None:
    model, several, found = analysis.model, len(analysis.estimands) > 1, []
    for name, estimand in analysis.estimands.items():
        try:
            found.append(
                (f"{name}: " if several else "")
                + repr(identification.identify(model, estimand, missing=missing))
            )
        except NotIdentified as failure:
            if picture is not None:
                model.draw(picture, estimand=estimand)
            raise NotIdentified((f"in the estimand '{name}': " if several else "") + str(failure)) from None
    if picture is not None:
        model.draw(picture, estimand=estimand)
    emit(printable("\n\n".join(found)))

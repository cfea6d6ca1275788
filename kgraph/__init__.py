"""Causal inference when outcomes are missing.

The public interface is the names below, `kgraph.kernels`, and `figure` and `provenance` of `kgraph.results`.
All else is private.
"""

from kgraph import kernels
from kgraph._version import __version__
from kgraph.api import accessor as _accessor  # noqa: F401 - registers `.kg`
from kgraph.api.analysis import Plan, estimate, plan
from kgraph.api.checking import check
from kgraph.api.fitting import Fit, fit, load_fit
from kgraph.api.reading import read_table
from kgraph.api.scrutiny import diagnose, lee_bounds, robustness
from kgraph.errors import (
    DataError,
    KGraphError,
    KGraphWarning,
    LimitError,
    NotIdentified,
    OverlapWarning,
    SpecError,
)
from kgraph.formats import read_model, read_spec, spec_schema
from kgraph.identification import Identification, identify
from kgraph.report import write_report
from kgraph.spec import (
    ATE,
    ATT,
    CATE,
    LATE,
    Add,
    Baseline,
    Covariate,
    Distribution,
    FollowUp,
    Latent,
    Mean,
    Mediation,
    Model,
    Outcome,
    Policy,
    ReferenceBased,
    Scale,
    Selection,
    Sensitivity,
    Settings,
    Shift,
    Slope,
    Treatment,
    When,
)

__all__ = [
    "ATE",
    "ATT",
    "CATE",
    "LATE",
    "Add",
    "Baseline",
    "Covariate",
    "DataError",
    "Distribution",
    "Fit",
    "FollowUp",
    "Identification",
    "KGraphError",
    "KGraphWarning",
    "Latent",
    "LimitError",
    "Mean",
    "Mediation",
    "Model",
    "NotIdentified",
    "Outcome",
    "OverlapWarning",
    "Plan",
    "Policy",
    "ReferenceBased",
    "Scale",
    "Selection",
    "Sensitivity",
    "Settings",
    "Shift",
    "Slope",
    "SpecError",
    "Treatment",
    "When",
    "__version__",
    "check",
    "diagnose",
    "estimate",
    "fit",
    "identify",
    "kernels",
    "lee_bounds",
    "load_fit",
    "plan",
    "read_model",
    "read_spec",
    "read_table",
    "robustness",
    "spec_schema",
    "write_report",
]

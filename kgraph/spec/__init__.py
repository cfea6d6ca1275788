"""What the user declares: the model, its kernels, the estimands and the settings."""

from kgraph.spec.estimands import (
    ATE,
    ATT,
    CATE,
    Distribution,
    Estimand,
    Mean,
    Sensitivity,
    Shift,
    Slope,
    parse_estimand,
)
from kgraph.spec.kernels import Custom, Gaussian, Indicator, KernelSpec, Linear, Matern
from kgraph.spec.model import Model
from kgraph.spec.nodes import (
    ROLES,
    Baseline,
    Covariate,
    FollowUp,
    Kind,
    Latent,
    Node,
    Outcome,
    Role,
    Selection,
    Treatment,
    parse_node,
)
from kgraph.spec.settings import Settings
from kgraph.spec.values import Grid, Label

__all__ = [
    "ATE",
    "ATT",
    "CATE",
    "ROLES",
    "Baseline",
    "Covariate",
    "Custom",
    "Distribution",
    "Estimand",
    "FollowUp",
    "Gaussian",
    "Grid",
    "Indicator",
    "KernelSpec",
    "Kind",
    "Label",
    "Latent",
    "Linear",
    "Matern",
    "Mean",
    "Model",
    "Node",
    "Outcome",
    "Role",
    "Selection",
    "Sensitivity",
    "Settings",
    "Shift",
    "Slope",
    "Treatment",
    "parse_estimand",
    "parse_node",
]

"""The words of the fit format, version 2, and the class and attributes that each stands for.

The words are fixed once they are released: renaming a class or an attribute changes only the right-hand
side. A new word, or a new meaning for one, needs a new version and a migration.
"""

from typing import Any

from kgraph.data import Column
from kgraph.data.cleaning.schema import Codec, Schema
from kgraph.data.new_rows import Encoding
from kgraph.data.partition import Partition
from kgraph.data.request import Field
from kgraph.estimation.hazards.incidence import Baseline, Incidence
from kgraph.estimation.hazards.regression import RelativeHazards
from kgraph.estimation.prediction.link_functions import Tangent
from kgraph.estimation.prediction.predictor import Predictor
from kgraph.estimation.prediction.support import Support
from kgraph.estimation.prediction.surfaces import Surface
from kgraph.kernels import coordinates, custom, factors, product, profiles
from kgraph.planning.groups import Groups
from kgraph.ridge.basis import Design
from kgraph.ridge.linearised import AtPoints, GeneralisedMeans
from kgraph.terms import shapes, term, variables


class Kind:
    """A kind of record. Its entries are `same` as the attributes' names, or are given as entry=attribute."""

    def __init__(self, built: type[Any], same: str = "", /, **renamed: str) -> None:
        self.built = built
        self.attributes = {name: name for name in same.split()} | renamed


_VARIABLE = "name column group axis view"

KINDS = {
    # What a fit predicts, and where it may.
    "predictor": Kind(Predictor, "support limits imputations", table="encoding", means="surfaces"),
    "conditional mean": Kind(
        Surface,
        "level coefficients modes noise lack_of_fit",
        design="basis",
        treatment_part="held",
        rule_of_point="rule",
        deviations="errors",
        typical_row="centre",
    ),
    "support": Kind(Support, "numbers centre whitener propensity coefficients lacking"),
    # How a table of new rows is read.
    "table": Kind(Encoding, "long", layout="schema", missing_codes="na_values"),
    "layout": Kind(Schema, columns="codecs", indicators="companions"),
    "reading": Kind(Codec, "column fill", declared="field", indicator="companion"),
    "declared column": Kind(
        Field, "name node part kind alone period stem label value_labels recoded synonyms dated vouched"
    ),
    "column": Kind(
        Column, "name kind levels counts nominal mean sd low high dated zoned present label value_labels"
    ),
    # The functions that coefficients multiply: an intercept, terms, and a kernel's sections at centres.
    "design": Kind(Design, "kernel centres terms intercept"),
    "centres": Kind(product.Encoded, "size parts"),
    "product kernel": Kind(product.Kernel, "factors groups"),
    "equality kernel": Kind(factors.Equality, "column"),
    "linear kernel": Kind(factors.Affine, "coordinates weights"),
    "stationary kernel": Kind(factors.Stationary, "coordinates weights profile"),
    "sum of kernels": Kind(factors.Blend, "height", stationary="bump", linear="line"),
    "custom kernel": Kind(custom.UserFactor, "columns pairwise", name="label"),
    "smoothness": Kind(profiles.Profile, "nu"),
    "coordinates": Kind(coordinates.Coordinates, "items"),
    "coordinate": Kind(coordinates.Coordinate, "column warp"),
    "warp": Kind(coordinates.Warp, "origin knee mean sd"),
    "term": Kind(term.Term, "products"),
    "line": Kind(shapes.Line, "variable raw"),
    "step": Kind(shapes.Step, "variable cut above"),
    "hinge": Kind(shapes.Hinge, "variable cut above"),
    "point mass": Kind(shapes.Mass, "variable value"),
    "level": Kind(shapes.Level, "variable code"),
    "modes": Kind(shapes.Modes, "variable most"),
    "bumps": Kind(shapes.Bumps, "variable lengthscale"),
    "values by level": Kind(shapes.ByLevel, "variable table meaning"),
    "number": Kind(variables.Number, f"{_VARIABLE} mean scale warp series loadings centres tilts"),
    "label": Kind(variables.Label, f"{_VARIABLE} keys levels shares loadings common"),
    "cosines": Kind(variables.Series, "count corner pace"),
    "index": Kind(term.Combination, "terms coefficients low high"),
    "tangent": Kind(Tangent, "index origin link part"),
    "levels as numbers": Kind(variables.Numbered, "column"),
    "groups": Kind(Partition, "columns cuts"),
    "part of a date": Kind(variables.Calendar, "column part"),
    # A fixed regression that is not linear.
    "design at each treatment": Kind(AtPoints, "model points", features="features_of", targets="n_targets"),
    "generalised linear model": Kind(GeneralisedMeans, "link coefficients low span"),
    "Cox model": Kind(Incidence, "strata relative baselines start unit"),
    "arms": Kind(Groups, "columns cuts"),
    "relative hazards": Kind(RelativeHazards, "coefficients", design="basis"),
    "baseline hazards": Kind(Baseline, "hazard worth"),
}

"""Records of version 1, which were named after the classes of release 0.2, in the words of version 2."""

from typing import Any

# Each old kind, with its new name and its renamed entries. An entry renamed to None is not needed to predict.
_KINDS: dict[str, tuple[str, dict[str, str | None]]] = {
    "Predictor": ("predictor", {"encoding": "table", "surfaces": "means"}),
    "Surface": (
        "conditional mean",
        {
            "basis": "design",
            "held": "treatment_part",
            "strands": "rule_of_point",
            "errors": "deviations",
            "centre": "typical_row",
            "misfit": "lack_of_fit",
        },
    ),
    "Support": ("support", {}),
    "Encoding": ("table", {"schema": "layout", "na_values": "missing_codes"}),
    "Schema": ("layout", {"codecs": "columns", "companions": "indicators"}),
    "Codec": ("reading", {"field": "declared", "companion": "indicator"}),
    "Field": ("declared column", {}),
    "Column": ("column", {}),
    "Basis": ("design", {"whitener": None, "scale": None, "exact": None}),
    "Encoded": ("centres", {}),
    "Kernel": ("product kernel", {}),
    "Equality": ("equality kernel", {}),
    "Affine": ("linear kernel", {"free": None}),
    "Stationary": ("stationary kernel", {"free": None}),
    "Blend": ("sum of kernels", {"bump": "stationary", "line": "linear"}),
    "UserFactor": ("custom kernel", {"label": "name", "fn": None}),
    "Profile": ("smoothness", {}),
    "Coordinates": ("coordinates", {}),
    "Coordinate": ("coordinate", {}),
    "Warp": ("warp", {}),
    "Term": ("term", {"penalty": None, "label": None}),
    "Line": ("line", {}),
    "Step": ("step", {}),
    "Hinge": ("hinge", {}),
    "Mass": ("point mass", {}),
    "Level": ("level", {}),
    "Modes": ("modes", {}),
    "Bumps": ("bumps", {}),
    "ByLevel": ("values by level", {}),
    "Number": ("number", {"freedom": None, "cuts": None, "fine_cuts": None}),
    "Label": ("label", {"freedom": None}),
    "Series": ("cosines", {}),
    "Combination": ("index", {}),
    "Numbered": ("levels as numbers", {}),
    "Calendar": ("part of a date", {}),
}


def migrated(old_kind: str, entries: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Values are written alike in both versions, so only the names change."""
    kind, renamed = _KINDS[old_kind]
    return kind, {new: value for name, value in entries.items() if (new := renamed.get(name, name))}

"""The checked arguments of one report."""

from dataclasses import dataclass
from typing import Any

from kgraph.results.scales import Scale
from kgraph.spec import Estimand, Model, Settings


@dataclass(frozen=True)
class Study:
    model: Model
    estimands: dict[str, Estimand]
    data: Any
    target: Any
    weights: str | None
    cluster: str | None
    level: float
    seed: int
    settings: Settings
    reference: Any
    scale: Scale

    @property
    def design(self) -> dict[str, Any]:
        """The keywords that every fit takes."""
        return {"weights": self.weights, "cluster": self.cluster, "rng": self.seed, "settings": self.settings}

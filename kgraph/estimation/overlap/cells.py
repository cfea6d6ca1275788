"""Refusing an arm or subgroup that has too few rows to be debiased, before any work is done."""

from functools import partial

import numpy as np

from kgraph._advice import argument, setting
from kgraph.data import Array, Rows
from kgraph.errors import DataError
from kgraph.estimation.fits.backward import Fits
from kgraph.planning.questions import one_arm_in_several_columns
from kgraph.planning.readouts import MeanOf
from kgraph.planning.samples import SampleName, table_of, when
from kgraph.planning.steps import Chain


def check_cells(chain: Chain, fits: Fits) -> None:
    if any(period.rules for period in chain.periods):  # nobody need have had just those values throughout
        return
    cells, split, folds = chain.grid.cells, fits.split, fits.split.folds

    def count(seen_only: bool, block: Rows) -> Array:
        member = cells.match(block) & (block.seen | (not seen_only))[:, None]
        return np.array([member[split.fold_of(block) == fold].sum(axis=0) for fold in range(folds)])

    needs: list[tuple[SampleName, bool]] = [(chain.regression.sample, chain.regression.seen_only)]
    if chain.followup and chain.followup.sample == "target":
        needs.append(("target", False))
    for sample, seen_only in needs:
        counts = fits.tables[sample].total(partial(count, seen_only))
        sizes, lone = counts.sum(axis=0), np.count_nonzero(counts, axis=0) < 2
        too_few = sizes < (folds if chain.cross_fitted else 2)
        needs_two = fits.holds_out or fits.tables[sample].cluster is not None
        for cell in np.flatnonzero(too_few | (lone & needs_two)):
            what = "seen outcomes" if seen_only else f"rows in the {table_of(sample)}"
            what += when(sample)
            if isinstance(readout := chain.readout, MeanOf) and readout.outcome.present and not when(sample):
                what += f" in '{readout.outcome.name}'"
            where = chain.grid.describe(int(np.argmax(cells.index == cell)), ("treatment", "by")) or "of all"
            remedy = (
                f"Merge it with a similar group, or list only the other levels in {argument('at')} or "
                f"{argument('values')}."
            )
            if when(sample):
                remedy += " Or leave that visit out."
            if not sizes[cell]:
                remedy = one_arm_in_several_columns(fits.tables["source"]) or remedy
                raise DataError(f"The group {where} has no {what}. {remedy}")
            if not chain.cross_fitted and too_few[cell]:
                raise DataError(f"The group {where} has only one of the {what}, so no interval. {remedy}")
            if split.by_unit:
                raise DataError(
                    f"The group {where} has all its {what} in one cluster, so no interval. {remedy}"
                )
            cause = (
                f"only {sizes[cell]} {what}, too few for"
                if too_few[cell]
                else f"all its {what} in one of the"
            )
            raise DataError(
                f"The group {where} has {cause} {folds} folds. Merge it with a similar group, list only the "
                f"other levels in {argument('at')} or {argument('values')}, or lower {setting('folds')}."
            )

"""Running a plan.

A link is a regression, its reading is its prediction with the treatment set, and a chain is the links behind
one mean. `planning.recipes` builds them, each to be fitted on those who stayed. The folders are the stages:

    links        what each link is regressed on, and how it is read
    tuning       the choices for each link: its kernel, its terms and its prior
    hazards      ahead of the chain, for a time to an event: each row's outcome, completed for censoring
    fits         backward: each link's readings are the target of the link before it
    weights      forward: each link's Riesz representer
    estimate     mean reading + Σ weight × residual, with its influence, bias and degrees of freedom
    transforms   compliers' means, deltas and samples of a distribution

`reporting.assembly` hands the covariance to `results.build`, whose draws match it exactly. `results.contrast`
compares arms, `results.sampled` combines their degrees of freedom, and `results.intervals` makes intervals.

`runner` repeats the fits at growing ranks, `overlap` finds where support is weak, and `prediction` serves
new rows.
"""

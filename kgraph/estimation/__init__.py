"""Running a plan. The folders are its stages:

    links        what each link is regressed on, and how it is read
    tuning       the choices for each link: its kernel, its terms and its prior
    fits         backward: each link's readings are the target of the link before it
    weights      forward: each link's Riesz representer
    estimate     mean reading + Σ weight × residual, with its influence, bias and degrees of freedom
    transforms   compliers' means, deltas and distributions

`kgraph.results.intervals` then makes the intervals. `runner` repeats the fits at growing ranks, `overlap`
finds where support is weak, `reporting` labels the result, and `prediction` serves new rows.
"""

"""What a user would run on a study with visits: the last visit's mean under never and always treating."""

import numpy as np

from tests.benchmarks.peers import learners


def _blocks(course):
    """The baseline, then what is measured ahead of each later treatment."""
    baseline = [*(f"x{j}" for j in range(course.traits["columns"])), "m0"]
    return [baseline, *map(list, zip(course.names("m")[:-1], course.names("y"), strict=False))]


def sequential_boosting(course, data, learner):
    """Boosted trees from the last visit back, each fitted on those who stay."""
    trees, treatments, means = learners(learner, 1)[0], course.names("a"), []
    for arm in (0, 1):
        target = data[course.names("y")[-1]]
        for t in reversed(range(course.visits)):
            columns = [name for block in _blocks(course)[: t + 1] for name in block] + treatments[: t + 1]
            stays = data[f"y{t + 1}"].notna()
            trees.fit(data.loc[stays, columns], target[stays])
            target = trees.predict(data[columns].assign(**{treatments[t]: arm}))
        means.append(target.mean())
    return np.array(means)


def cleverly_means(course, data, learner):
    """Longitudinal TMLE, at its defaults but for the learners."""
    import cleverly

    baseline, *later = _blocks(course)
    stays = {f"s{t}": data[name].notna().astype(int) for t, name in enumerate(course.names("y"), 1)}
    design = cleverly.LongitudinalTreatment(
        course.names("y")[-1], course.names("a"), baseline, [[], *later], list(stays)
    )
    regressor, classifier = learners(learner, 1)
    effect = cleverly.CausalStudy(data.assign(**stays), design=design).identify(
        cleverly.RegimeMean({"never": 0, "always": 1})
    )
    found = effect.estimate(
        outcome_learner=regressor,
        pseudo_learner=regressor,
        treatment_learner=classifier,
        censoring_learner=classifier,
        q_bounds=(-40, 40),  # it wants the outcome's support
        random_state=0,
    )
    return np.array([each.psi for each in found.estimates.values()])

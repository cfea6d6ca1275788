"""What a user would run without kgraph."""

import warnings

import numpy as np
import pandas as pd


def boosted_curve(study, jobs=1):
    """G-computation: boosted trees on the rows with an outcome, averaged over everyone's baseline.

    With a follow-up, a first fit that sees it fills in the outcomes.
    """
    from lightgbm import LGBMRegressor

    inputs, y = study.data[["d", *study.baseline]], study.data["y"]
    trees = LGBMRegressor(n_estimators=300, learning_rate=0.05, verbose=-1, n_jobs=jobs)
    if "m" in study.data:
        history = inputs.assign(m=study.data["m"])
        y = pd.Series(trees.fit(history[y.notna()], y.dropna()).predict(history))
    trees.fit(inputs[y.notna()], y.dropna())
    return np.array([trees.predict(inputs.assign(d=dose)).mean() for dose in study.at])


def learners(name, jobs):
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
    from sklearn.linear_model import LassoCV, LogisticRegressionCV

    if name == "lasso":
        logistic = LogisticRegressionCV(
            Cs=np.geomspace(0.01, 1, 6), cv=3, penalty="l1", solver="liblinear", scoring="neg_log_loss"
        )
        return LassoCV(cv=3), logistic
    if name == "forest":
        options = {"n_estimators": 200, "n_jobs": jobs}
        return RandomForestRegressor(min_samples_leaf=5, **options), RandomForestClassifier(
            min_samples_leaf=10, **options
        )
    options = {"verbose": -1, "n_jobs": jobs}
    if name == "small-lightgbm":
        regressor = LGBMRegressor(n_estimators=200, learning_rate=0.05, num_leaves=8, **options)
        return regressor, LGBMClassifier(n_estimators=100, learning_rate=0.03, num_leaves=4, **options)
    if name.startswith("well-set"):  # the best of three settings on development seeds of the random studies
        leaves = 24 if name.endswith("large") else 8
        regressor = LGBMRegressor(
            n_estimators=400, learning_rate=0.07, num_leaves=leaves, min_child_samples=5, **options
        )
        return regressor, LGBMClassifier(
            n_estimators=150, learning_rate=0.04, num_leaves=leaves - 2, **options
        )
    return LGBMRegressor(**options), LGBMClassifier(**options)


def doubleml_effects(study, learner, jobs=1):
    """Each arm's effect against the first, at DoubleML's defaults.

    `DoubleMLSSM` takes two arms. For more, `DoubleMLAPOS` takes being unseen for one more arm.
    """
    import doubleml

    x, seen = pd.get_dummies(study.data[study.baseline], dtype=float), study.data["y"].notna()
    table = x.assign(d=study.data["d"], s=seen.astype(int), y=study.data["y"].fillna(0.0))
    roles, arms = {"y_col": "y", "d_cols": "d", "x_cols": list(x)}, study.data["d"].nunique()
    regressor, classifier = learners(learner, jobs)
    np.random.seed(0)  # noqa: NPY002 - DoubleML draws its folds from the global state
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if arms == 2:
            data = doubleml.DoubleMLSSMData(table, **roles, s_col="s")
            return doubleml.DoubleMLSSM(data, regressor, classifier, classifier).fit().coef
        data = doubleml.DoubleMLData(table.assign(d=table["d"].where(seen, arms)), **roles)
        means = doubleml.DoubleMLAPOS(data, regressor, classifier, list(range(arms))).fit().coef
    return means[1:] - means[0]

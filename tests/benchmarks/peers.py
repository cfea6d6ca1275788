"""What a user would run without kgraph."""

import warnings

import numpy as np


def boosted_curve(study):
    """G-computation: boosted trees on the rows with an outcome, averaged over everyone's baseline."""
    from lightgbm import LGBMRegressor

    inputs = study.data[["d", *study.baseline]]
    seen = study.data["y"].notna()
    trees = LGBMRegressor(n_estimators=300, learning_rate=0.05, verbose=-1, n_jobs=1)
    trees.fit(inputs[seen], study.data["y"][seen])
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
    return LGBMRegressor(**options), LGBMClassifier(**options)


def doubleml_effect(study, learner, jobs=1):
    """The effect and its standard error from DoubleMLSSM at its defaults."""
    import doubleml

    table = study.data.assign(s=study.data["y"].notna().astype(int), y=study.data["y"].fillna(0.0))
    regressor, classifier = learners(learner, jobs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = doubleml.DoubleMLSSMData(table, y_col="y", d_cols="d", x_cols=study.baseline, s_col="s")
        fit = doubleml.DoubleMLSSM(data, regressor, classifier, classifier).fit()
    return fit.coef[0], fit.se[0]

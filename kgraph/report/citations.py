"""The works that a report may cite, by the words that cite them."""

WORKS = {
    "Aalen and Johansen 1978": "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous "
    "Markov chains based on censored observations. Scandinavian Journal of Statistics. 1978;5:141–150.",
    "Anderson and Rubin 1949": "Anderson TW, Rubin H. Estimation of the parameters of a single equation in a "
    "complete system of stochastic equations. Annals of Mathematical Statistics. 1949;20:46–63.",
    "Bang and Robins 2005": "Bang H, Robins JM. Doubly robust estimation in missing data and causal "
    "inference models. Biometrics. 2005;61:962–973.",
    "Barnard and Rubin 1999": "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple "
    "imputation. Biometrika. 1999;86:948–955.",
    "Belloni et al. 2014": "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after "
    "selection among high-dimensional controls. Review of Economic Studies. 2014;81:608–650.",
    "Carpenter et al. 2013": "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with "
    "protocol deviation: a framework for relevant, accessible assumptions, and inference via multiple "
    "imputation. Journal of Biopharmaceutical Statistics. 2013;23:1352–1371.",
    "Chernozhukov et al. 2018": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, "
    "Robins J. Double/debiased machine learning for treatment and structural parameters. The Econometrics "
    "Journal. "
    "2018;21:C1–C68.",
    "Chernozhukov et al. 2022": "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V. Long story "
    "short: omitted variable bias in causal machine learning. NBER Working Paper 30302. 2022.",
    "Cox 1972": "Cox DR. Regression models and life-tables. Journal of the Royal Statistical Society, Series "
    "B. 1972;34:187–220.",
    "Imai et al. 2010": "Imai K, Keele L, Yamamoto T. Identification, inference and sensitivity analysis for "
    "causal mediation effects. Statistical Science. 2010;25:51–71.",
    "Imbens and Angrist 1994": "Imbens GW, Angrist JD. Identification and estimation of local average "
    "treatment effects. Econometrica. 1994;62:467–475.",
    "Kaplan and Meier 1958": "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. "
    "Journal of the American Statistical Association. 1958;53:457–481.",
    "Lee 2009": "Lee DS. Training, wages, and sample selection: estimating sharp bounds on treatment "
    "effects. Review of Economic Studies. 2009;76:1071–1102.",
    "Pearl 1995": "Pearl J. Causal diagrams for empirical research. Biometrika. 1995;82:669–688.",
    "Robins 1986": "Robins J. A new approach to causal inference in mortality studies with a sustained "
    "exposure period: application to control of the healthy worker survivor effect. Mathematical Modelling. "
    "1986;7:1393–1512.",
    "Robins et al. 1994": "Robins JM, Rotnitzky A, Zhao LP. Estimation of regression coefficients when some "
    "regressors are not always observed. Journal of the American Statistical Association. 1994;89:846–866.",
    "Robinson 1988": "Robinson PM. Root-N-consistent semiparametric regression. Econometrica. "
    "1988;56:931–954.",
    "(Rubin 1987)": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "Rubin and van der Laan 2007": "Rubin D, van der Laan MJ. A doubly robust censoring unbiased "
    "transformation. The International Journal of Biostatistics. 2007;3(1):Article 4.",
    "Singh 2021": "Singh R. Generalized kernel ridge regression for causal inference with missing-at-random "
    "sample selection. Preprint. 2021.",
    "van Buuren 2018": "van Buuren S. Flexible Imputation of Missing Data. 2nd ed. Boca Raton: CRC Press; "
    "2018.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: "
    "introducing the E-value. Annals of Internal Medicine. 2017;167:268–274.",
    "Ye et al. 2023": "Ye T, Shao J, Yi Y, Zhao Q. Toward better practice of covariate adjustment in "
    "analyzing randomized clinical trials. Journal of the American Statistical Association. "
    "2023;118:2370–2382.",
}

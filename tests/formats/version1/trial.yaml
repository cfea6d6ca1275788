version: 1
weights: w
cluster: clinic
level: 0.9
rng: 7
nodes:
  history:
    role: baseline
    columns: [age, no]
    kernel: {type: matern, nu: 1.5}
  dose: {role: treatment, parents: [history], kind: continuous}
  frailty: {role: latent}
  week 4:
    role: followup
    parents: [dose, frailty]
    attributes: {note: self-reported}
  pain: {role: outcome, parents: [dose, history, frailty]}
  seen: {role: selection, parents: [week 4]}
estimands:
  effect: {type: ate, at: [0, 2.5]}
  slope:
    type: slope
    estimand: {type: cate, by: no}
settings: {folds: 3, ridge: 1e-3}

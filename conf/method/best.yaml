best:
  _target_: asrlab.lm.adapt.best.Best
  omega: null # ω. A method's weight is tuned unless it is set
  alpha: null # α
  lam: null # λ
  beta: null # β
  weights: [] # Of the mixture in `best`
  gamma: null # γ, for phrases
  floor: null # The count of a phrase's n-gram that the general text lacks

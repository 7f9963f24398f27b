cooccurrence:
  _target_: asrlab.lm.adapt.cooccurrence.Cooccurrence
  omega: null
  alpha: null
  lam: null
  segment: sentence
  weighting: ratio
  independent: null
  independent_words: null

cooccurrence:
  _target_: asrlab.lm.adapt.cooccurrence.Cooccurrence
  omega: null
  alpha: null
  lam: null
  segment: sentence
  independent: 1000
  independent_words: null

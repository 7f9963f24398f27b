cooccurrence:
  _target_: asrlab.lm.adapt.cooccurrence.Cooccurrence
  omega: null
  alpha: null
  lam: null
  segment: sentence # Or `paragraph`, `article`, or a number of sentences
  weighting: ratio # Or `count`
  independent: null # How many words are independent of the domain
  independent_words: null # A file of such words

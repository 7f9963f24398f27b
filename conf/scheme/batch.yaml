batch:
  _target_: asrlab.adaptation.schemes.Batch

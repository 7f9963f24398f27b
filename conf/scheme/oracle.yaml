oracle:
  _target_: asrlab.adaptation.schemes.Oracle

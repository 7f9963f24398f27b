_target_: asrlab.asr.lists.scorer.SentenceScorer

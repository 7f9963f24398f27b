#!/usr/bin/env bash
# Unsupervised fMLLR by Kaldi's programs, learnt from best paths, which is their fastest way. They must be on PATH.
# Usage, in a Kaldi recipe's folder: kaldi_fmllr.sh MODEL_FOLDER SCRATCH_FOLDER
set -euo pipefail
export LC_ALL=C
model=$1 work=$2 speech=data/test
speakers="--spk2utt=ark:$speech/spk2utt" by_speaker="--utt2spk=ark:$speech/utt2spk"
independent=$model/final.alimdl
[ -e "$independent" ] || independent=$model/final.mdl

search() { # MODEL PASS
  gmm-decode-faster --acoustic-scale=0.083333 --beam=13 --max-active=7000 --allow-partial=true \
    "$1" "$model/graph/HCLG.fst" "ark:$work/features.$2" "ark,t:$work/words.$2" "ark:$work/alignments.$2"
}

cepstra=scp:$speech/feats.scp
if [ ! -e $speech/feats.scp ]; then
  compute-mfcc-feats --config=conf/mfcc.conf scp:$speech/wav.scp "ark,scp:$work/cepstra,$work/cepstra.scp"
  cepstra=scp:$work/cepstra.scp
fi
compute-cmvn-stats "$speakers" "$cepstra" "ark:$work/cmvn"
apply-cmvn "$by_speaker" "ark:$work/cmvn" "$cepstra" ark:- |
  splice-feats --config=<(tr ' ' '\n' <"$model/splice_opts") ark:- ark:- |
  transform-feats "$model/final.mat" ark:- "ark:$work/features.first"
search "$independent" first

ali-to-post "ark:$work/alignments.first" ark:- |
  weight-silence-post 0.01 "$(<data/lang/phones/silence.csl)" "$independent" ark:- ark:- |
  gmm-post-to-gpost "$independent" "ark:$work/features.first" ark:- ark:- |
  gmm-est-fmllr-gpost "$speakers" "$model/final.mdl" "ark:$work/features.first" ark,s,cs:- "ark:$work/transforms"
transform-feats "$by_speaker" "ark:$work/transforms" "ark:$work/features.first" "ark:$work/features.adapted"
search "$model/final.mdl" adapted

awk 'FILENAME == ARGV[1] { spelling[$2] = $1; next }
     { line = $1; for (i = 2; i <= NF; i++) line = line " " spelling[$i]; print line }' \
  "$model/graph/words.txt" "$work/words.adapted" >"$work/text"
compute-wer --text ark:$speech/text "ark:$work/text"

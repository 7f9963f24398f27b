import os
from pathlib import Path

import numpy as np
import pytest
from samples import AN4, needs_shared, write

from asrlab.core.errors import InputError
from asrlab.corpus.layouts.kaldi_archive import read_matrix, write_archive

MATRIX = np.arange(12, dtype=np.float32).reshape(4, 3)


def test_an_archive_reads_back_and_ranges_include_both_ends(capfd):
    path = os.environ["PATH"]
    write_archive(Path("my feats.ark"), [("a", MATRIX)])
    np.testing.assert_array_equal(read_matrix("my feats.ark:2"), MATRIX)
    np.testing.assert_array_equal(read_matrix("my feats.ark:2[1:2,0:1]"), MATRIX[1:3, :2])
    assert (os.environ["PATH"], *capfd.readouterr()) == (path, "", "")


def test_a_cut_archive_is_refused():
    write_archive(Path("feats.ark"), [("a", MATRIX)])
    write(Path("feats.ark"), Path("feats.ark").read_bytes()[:-4])
    with pytest.raises(InputError, match="no complete matrix"):
        read_matrix("feats.ark:2")


@needs_shared
def test_a_compressed_matrix_reads_as_kaldi_reads_it():
    folder = AN4 / "expected/feats"
    entries = dict(map(str.split, (folder / "mjgm.mfcc.compressed.scp").read_text().splitlines()))
    rows = (folder / "mjgm-an440-b.mfcc.decompressed.txt").read_text().replace("]", "").splitlines()[1:]
    np.testing.assert_allclose(read_matrix(f"{AN4}/{entries['mjgm-an440-b']}"), np.loadtxt(rows), atol=1e-4)

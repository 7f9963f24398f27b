import io
import tarfile

import pytest

from asrlab.core.errors import InputError
from asrlab.corpus.sources.download import unpack_deb


def package(path, *names):
    """A .deb with these files, each holding its name, and a symbolic link."""
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w:xz") as archive:
        link = tarfile.TarInfo("./link")
        link.type, link.linkname = tarfile.SYMTYPE, ".."
        archive.addfile(link)
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = len(name.encode())
            archive.addfile(member, io.BytesIO(name.encode()))
    parts = {"debian-binary": b"2.0", "data.tar.xz": data.getvalue()}
    members = (f"{name:48}{len(own):<10}`\n".encode() + own + b"\n" * (len(own) % 2) for name, own in parts.items())
    path.write_bytes(b"!<arch>\n" + b"".join(members))
    return path


def test_plain_files_are_unpacked_and_links_are_not(tmp_path):
    unpack_deb(package(tmp_path / "a.deb", "./usr/share/a.txt"), tmp_path / "out")
    assert (tmp_path / "out/usr/share/a.txt").read_text() == "./usr/share/a.txt"
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["usr"]


@pytest.mark.parametrize("name", ["../beside", "usr/../../beside", "{}/beside"])
def test_no_file_lands_outside_the_folder(name, tmp_path):
    with pytest.raises(InputError, match=r"a\.deb"):
        unpack_deb(package(tmp_path / "a.deb", name.format(tmp_path)), tmp_path / "out")
    assert not (tmp_path / "beside").exists()

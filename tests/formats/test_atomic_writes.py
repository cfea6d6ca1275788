"""An output file is whole, or as it was."""

import pytest

from kgraph._io import atomic_path
from kgraph.errors import KGraphError


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    target = tmp_path / "result.nc"
    target.write_text("old")

    def interrupted():
        with atomic_path(target) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.nc", "old")]


def test_a_new_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").touch()
    with atomic_path(tmp_path / "result.nc") as draft:
        assert (draft.parent, draft.suffix) == (tmp_path.resolve(), ".nc")
    assert (tmp_path / "result.nc").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_link_is_written_through_and_a_private_file_stays_private(tmp_path):
    (tmp_path / "private").touch(mode=0o600)
    (tmp_path / "link").symlink_to("private")
    with atomic_path(tmp_path / "link") as draft:
        draft.write_text("new")
    assert (tmp_path / "private").read_text() == "new"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "message"), [("absent/x.nc", "no folder"), ("", "it is a folder")])
def test_an_unwritable_place(tmp_path, name, message):
    with pytest.raises(KGraphError, match=message), atomic_path(tmp_path / name):
        pass

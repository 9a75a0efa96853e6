import numpy as np

from harness.storage.checkpoint import Checkpoints


def test_a_damaged_checkpoint_is_reported_and_not_resumed(tmp_path, caplog):
    (path := tmp_path / "state.npz").write_bytes(b"PK")
    assert Checkpoints(path, print).resume("training") is None
    assert "is damaged" in caplog.text


def test_a_checkpoint_that_cannot_be_written_is_reported_once(tmp_path, caplog):
    (tmp_path / "file").touch()
    checkpoints = Checkpoints(tmp_path / "file" / "state.npz", print, interval=0)
    for _ in range(3):
        checkpoints.checkpoint("training", [np.ones(2)])
    assert caplog.text.count("Cannot write the checkpoint") == 1

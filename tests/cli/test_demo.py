import pytest

from countem_tf.cli.main import main


def test_it_runs_the_whole_job_and_says_that_the_audio_is_generated(tmp_path, capsys):
    assert main(["demo", f"--output_dir={tmp_path}", "--pieces=1", "--steps=5"]) == 0
    printed = capsys.readouterr().out
    for words in ("test before", "test after", "tensorboard --logdir", "generated recordings"):
        assert words in printed
    assert [path.suffixes for path in sorted((tmp_path / "train").iterdir())] == [
        [".counts", ".csv"],
        [".flac"],
    ]
    assert list((tmp_path / "midi-after").glob("*.mid"))
    assert (tmp_path / "run/saved_model/saved_model.pb").exists()


def test_it_keeps_out_of_a_folder_of_the_users(tmp_path, capsys):
    (tmp_path / "README.txt").write_text("mine")
    assert main(["demo", f"--output_dir={tmp_path}"]) == 1
    assert "holds other files" in capsys.readouterr().err
    assert (tmp_path / "README.txt").read_text() == "mine"


@pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
def test_the_duet_ends_with_each_parts_figures(tmp_path, capsys):
    assert main(["demo", "--duet", f"--output_dir={tmp_path}", "--pieces=1", "--steps=9"]) == 0
    by_part = capsys.readouterr().out.partition("By part")[2]
    assert "fiddle" in by_part and "reed" in by_part

from pathlib import Path

import pytest

FILES = Path(__file__).parent / "data" / "lab_files"


def words(text):
    return " ".join(text.split())


def test_it_shows_layout_roles_units_what_is_left_out_rows_and_settings(command):
    Path("a.csv").write_text(
        "A title\nodor;MW;dilution (%);Or1;Or2\npear;130,2;0,01;20;0\npear;130,2;1;140;4\n"
    )
    code, out, err = command("olfnet.preview", "a.csv")
    assert (code, err) == (0, "")
    for part in (
        "separated by ';', decimal commas; the header on line 2; 2 rows on lines 3 to 4",
        "2 MW numbers ignored property",
        "3 dilution (%) numbers dilution %",
        "1 odorants by 2 receptors",
        "pear 0.0001 20 0 0.0100 140 4",
        "dilution_unit",
    ):
        assert part in words(out)
    changed = command("olfnet.preview", "a.csv", "dilution_unit=ppm", "ignore=Or2").out
    assert "dilution ppm" in words(changed)
    assert "by 1 receptors" in changed


@pytest.mark.parametrize(
    ("file", "result"),
    [
        ("claw_lists.csv", "4 KCs by 4 glomeruli"),
        ("clock_time.csv", "4 samples of 1 signal, 1 s apart"),
        ("replicates.csv", "pear ester 125.5 10.5"),
        ("unheaded_last_column_predict.csv", "4 samples"),
    ],
)
def test_the_headings_tell_what_a_table_is_for(command, file, result):
    assert result in words(command("olfnet.preview", FILES / file).out)


def test_a_question_is_shown_beside_the_roles_so_far(command):
    guessed = command("olfnet.preview", FILES / "dff_repertoire.csv")
    assert guessed.code == 0
    assert "set kind=response" in guessed.out
    code, out, err = command("olfnet.preview", FILES / "dff_repertoire.csv", "as=repertoire")
    assert (code, err.count("\n")) == (1, 1)
    assert "DM1 numbers response" in words(out)
    assert (
        "did you mean ignore" in command("olfnet.preview", FILES / "replicates.csv", "ignor=1").err
    )

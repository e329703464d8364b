"""The code in the README and the manual runs, and prints what the page shows."""

import re

import pytest
from manual import PAGES, ROOT, agree, run, run_page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_its_code_prints(page, tmp_path):
    for shown, printed in run_page(page, tmp_path):
        assert agree(shown, printed), f"The page shows\n{shown}\nbut the code prints\n{printed}"
    for image in re.findall(r"\((images/[\w-]+\.png)\)", page.read_text("utf-8")):
        assert (page.parent / image).is_file()


def test_a_changed_word_or_figure_is_noticed():
    shown = "wins by 2.1× with 990 µJ, at a residual of 3e-11"
    assert agree(shown, "wins by 2.0× with 1.01 mJ, at a residual of 8e-12")
    assert not agree(shown, shown.replace("wins", "loses"))
    assert not agree(shown, shown.replace("2.1", "1.1"))
    assert not agree(shown, shown.replace("µJ", "mJ"))
    assert not agree(shown, shown.replace("3e-11", "3e-05"))


def test_the_demo_prints_its_counts_and_saves_its_plot(tmp_path):
    assert "998,752" in run(ROOT / "examples" / "demo.py", tmp_path)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")

import re

import hkc_core
from reports import copula_guide


def test_the_guide_prints_what_it_shows_and_draws_its_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = copula_guide.run()
    assert results.attempted
    assert not results.failed
    pictures = re.findall(r"\(images/(.+?)\)", copula_guide.GUIDE.read_text(encoding="utf-8"))
    assert sorted(pictures) == sorted(path.name for path in tmp_path.iterdir())


def test_the_guide_names_everything_public():
    text = copula_guide.GUIDE.read_text(encoding="utf-8")
    assert [name for name in hkc_core.__all__ if name not in text] == []

"""The README's headline PSNR, guarded on a subset of each protocol."""

import pytest
from support import ROOT, data


@pytest.mark.parametrize(
    ("algo", "protocol", "recorded"),
    [
        ("auto", 0, 31.97),
        ("auto", 1, 28.19),
        ("auto", 2, 35.10),
        ("tv-md", 0, 29.20),
        ("tv-md", 1, 26.12),
        ("tv-md", 2, 35.26),
    ],
)
def test_the_mean_psnr_has_not_fallen(monkeypatch, algo, protocol, recorded):
    data()
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.quality import headline_protocols, mean_score

    cases, score = headline_protocols(every=13)[protocol]
    assert mean_score(cases, score, algo=algo) > recorded - 0.03

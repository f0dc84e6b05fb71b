"""The benchmark's own arithmetic and plumbing. Nothing here depends on how long a fit takes."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchmarks import data, page, race, scaling
from benchmarks.cases import Case, Peer

PEER = Peer("theirs", "ours.turnbull", target=3, tolerance=0.01)
CASE = Case("Work", (data.visits, 300), "ours.turnbull", (PEER,), rounds=2)


def record(seconds, answer=0.0, ess=100, memory=50):
    return race.Record([{"wall": s, "answer": [answer], "ess": ess} for s in seconds], memory)


def test_the_ratio_is_the_median_over_rounds():
    row, agrees = race.judge(CASE, record([1, 2, 4]), PEER, record([5, 4, 16], 0.001), "wall")
    assert agrees
    assert row == ("2 s", "theirs", "5 s", "4.0×", "3×", "50, 50", "0.001")


@pytest.mark.parametrize(
    ("case", "peer", "ratio"),
    [
        (CASE, replace(PEER, factor=0.5), "2.0×"),
        (replace(CASE, per_ess=True), PEER, "1.0×"),
        (replace(CASE, least_ess=200), PEER, "4.0×"),
        (replace(CASE, most_memory=40), PEER, "4.0×"),
    ],
)
def test_a_miss_is_marked(case, peer, ratio):
    row, _ = race.judge(case, record([1]), peer, record([4], ess=400), "wall")
    assert row[3] == ratio
    assert "missed" in row[4]


@pytest.mark.parametrize("answer", [0.02, float("nan")])
def test_answers_that_differ_are_caught(answer):
    row, agrees = race.judge(CASE, record([1]), PEER, record([4], answer), "wall")
    assert not agrees
    assert "over 0.01" in row[-1]


def test_a_case_runs_and_an_absent_peer_is_skipped(tmp_path, capsys):
    absent = Peer("absent", "peers.hea_gam", "hea")
    options = SimpleNamespace(data="", rounds=None, cpu=True, peers_python=str(tmp_path / "none"))
    rows, agrees = race.run_case(replace(CASE, peers=(absent, PEER)), options, tmp_path)
    assert agrees
    assert [(row[0], row[2], row[-1]) for row in rows] == [("Work", "theirs", "0")]
    assert "Skipped absent: hea is not installed" in capsys.readouterr().err


def test_rewriting_keeps_the_rows_that_were_not_measured(tmp_path):
    path, header = tmp_path / "page.md", ("Work", "Peer")
    old = [("a", "1"), ("", "2"), ("b", "3"), ("", "4")]
    path.write_text(f"Before\n\n{page.table(header, old)}\n\nAfter\n", "utf-8")
    page.rewrite(header, [("a", "5"), ("c", "6")], path)
    new = [("a", "5"), ("b", "3"), ("", "4"), ("c", "6")]
    assert path.read_text("utf-8") == f"Before\n\n{page.table(header, new)}\n\nAfter\n"


@pytest.mark.parametrize("header", [race.HEADER, scaling.HEADER])
def test_the_manual_has_a_place_for_each_table(header):
    assert page.line(page.without_targets(header, [])[0]) in page.PAGE.read_text("utf-8")

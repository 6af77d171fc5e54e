"""Tables that need no retyping."""

import shutil
import subprocess

import pandas as pd
import pytest

import geospatreg as gsr
from geospatreg import cli
from geospatreg.errors import DataError
from geospatreg.models.table_style import TableStyle

AREAS = gsr.datasets.load("columbus").rename(columns={"OPEN": "парк"})
FORMULA = "CRIME ~ INC + I(INC**2) + HOVAL * C(CP) + парк"
STYLE = {"labels": {"INC": "Income", "lag": "Spatial lag"}, "keep": ["rho", "INC"], "digits": 2}


@pytest.fixture(scope="module")
def six():
    models = ("ols", "lag", "error", "sac", "durbin", "car")
    return gsr.compare([gsr.fit(FORMULA, AREAS, "queen", model=model) for model in models])


def test_default_labels_are_readable(six, tmp_path):
    six.save(file := tmp_path / "t.md")
    for label in ("INC²", "CP = 1", "HOVAL × CP = 1", "Neighbors' INC²"):
        assert f"| {label} |" in file.read_text(encoding="utf-8")


def test_every_option(six, tmp_path):
    six.save(file := tmp_path / "t.md", **STYLE, stars=(0.1,), intervals=0.9, caption="Crime")
    text, lag = file.read_text(encoding="utf-8"), six.fits["lag"]
    lower, upper = lag.conf_int(0.1).loc["rho"]
    assert text.startswith("**Crime**")
    assert text.index("| rho |") < text.index("| Income |") < text.index("| Income² |")
    for part in (
        "Spatial lag",
        f"{lag.params['rho']:.2f}",
        f"{lower:.2f}, {upper:.2f}",
        "90% intervals",
        "Not shown: Intercept",
    ):
        assert part in text
    assert r"\*\*" not in text


@pytest.mark.parametrize("suffix", ["tex", "docx", "xlsx", "html", "csv"])
def test_the_options_reach_every_format(six, suffix, tmp_path):
    import zipfile

    six.save(
        file := tmp_path / f"t.{suffix}", impacts=True, **STYLE, intervals=True, caption="Mine"
    )
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as parts:
            text = b"".join(map(parts.read, parts.namelist())).decode(errors="ignore")
    else:
        text = file.read_text(encoding="utf-8")
    for part in (
        "Income",
        "Mine",
        f"{six.fits['lag'].conf_int().loc['rho', 'upper']:.2f}".rstrip("0"),
    ):
        assert part in text


def test_other_responses_rows_and_kinds_lose_only_their_likelihoods(tmp_path):
    counts = AREAS.assign(n=AREAS.CRIME.round(), size=1000.0)
    fits = [
        gsr.fit("CRIME ~ INC", AREAS, "queen"),
        gsr.fit("HOVAL ~ INC", AREAS[:40], "knn:4"),
        gsr.fit_counts("n ~ INC", counts, "queen", exposure="size", model="glm"),
    ]
    both = gsr.compare(fits)
    assert both.params.loc["INC"].tolist() == [fit.params["INC"] for fit in fits]
    assert not {"llf", "aic", "loo"} & set(both.measures.index)
    assert "HOVAL: lag" in both.summary()
    with pytest.raises(DataError, match="different rows"):
        gsr.lr_test(*fits[:2])


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"keep": ["X"]}, "no model has a term"),
        ({"labels": {"X": "x"}}, "no X to label"),
        ({"digits": -1}, "digits"),
        ({"stars": 0.1}, "up to three"),
    ],
)
def test_mistakes(six, style, message, tmp_path):
    with pytest.raises(DataError, match=f"(?i){message}"):
        six.save(tmp_path / "t.md", **style)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_six_models_fit_a_page_of_latex(six, tmp_path):
    six.save(tmp_path / "t.tex", labels={"парк": "Open space"})
    table = (
        (tmp_path / "t.tex").read_text(encoding="utf-8").replace(r"\makebox[\linewidth]", r"\mbox")
    )
    (tmp_path / "p.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{table}\ref{{tab:t}}\end{{document}}"
    )
    log = subprocess.run(
        ["pdflatex", "-halt-on-error", "p.tex"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    ).stdout
    assert b"Overfull" not in log
    assert "tab:t" in (tmp_path / "p.aux").read_text()


def test_the_command_line(tmp_path, capsys):
    start = ["fit", str(gsr.datasets.path("columbus")), "CRIME ~ INC"]
    with pytest.raises(SystemExit, match="0"):
        cli.run(
            [
                *start,
                "--table",
                str(tmp_path / "t.csv"),
                "--labels",
                "INC=Income, net",
                "--intervals",
            ]
        )
    assert pd.read_csv(tmp_path / "t.csv").set_index("label").loc["Income, net", "upper"] < 0
    with pytest.raises(SystemExit, match="2"):
        cli.run(["analyze", *start[1:], "--instruments", "INC=DISCBD"])
    assert (
        "'CRIME ~ INC' --model=lag --method=gmm --instruments=INC=DISCBD" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("I(log(INC) ** 2)", "log(Income)²"),
        ("I(INC + b):c", "(Income + b) × c"),
        ("I(INC ** 2):c", "Income² × c"),
        ("C(np.digitize(INC, [10, 20]))[T.1]", "np.digitize(Income, [10, 20]) = 1"),
        ("C(`a, b`, Treatment('x'))[T.y]", "a, b = y"),
    ],
)
def test_a_label_keeps_the_meaning_of_its_term(term, words):
    assert TableStyle({"INC": "Income"}).label(term) == words


def test_a_regime_called_w_is_no_lag():
    style = TableStyle(regimes=["E", "W"])
    assert list(map(style.label, ["W.a", "W.E.a"])) == ["a, in W", "Neighbors' a, in E"]


def test_labels_and_keep_reach_into_regimes_and_the_csv(tmp_path):
    areas = AREAS.assign(side=AREAS.EW.map({1: "East", 0: "West"}))
    table = gsr.compare(gsr.fit("CRIME ~ INC + HOVAL", areas, "queen", regimes="side"))
    labels = {"INC": "Income", "East": "the east", "lag": "Spatial lag"}
    table.save(file := tmp_path / "t.csv", labels=labels, keep=["INC"])
    rows = pd.read_csv(file).query("part == 'coefficient'")
    assert rows["label"].tolist() == ["Income, in the east", "Income, in West"]
    assert rows["model_label"].tolist() == ["Spatial lag"] * 2


def test_the_note_gives_a_cutoff_with_its_unit():
    areas = AREAS.set_crs(3857, allow_override=True)
    fit = gsr.fit("CRIME ~ INC", areas, "queen", model="ols", cov="hac", cutoff=1_500_000)
    assert "related within 1,500,000 metres." in fit.summary()


def test_a_continued_latex_table_keeps_its_number(six, tmp_path):
    six.save(file := tmp_path / "t.tex", impacts=True)
    text = file.read_text(encoding="utf-8")
    assert text.count(r"\addtocounter{table}{-1}") == text.count(", continued}")
    assert text.count(r"\begin{table}") == 2 + text.count(", continued}")
    long = gsr.fit("CRIME ~ C(POLYID % 25)", AREAS, "queen", model="ols")
    gsr.compare(long).save(file, overwrite=True)
    assert file.read_text(encoding="utf-8").count(r"\addtocounter{table}{-1}") == 1


def test_impacts_of_no_kept_term_blame_keep(six, tmp_path):
    with pytest.raises(DataError, match="No term in `keep` has impacts"):
        six.save(tmp_path / "t.md", keep=["rho"], impacts=True)


def test_the_note_speaks_of_aic_only_where_it_is_shown(six):
    other = gsr.fit("HOVAL ~ INC", AREAS, "queen")
    assert "Lower AIC" in " ".join(six.summary().split())
    assert "AIC" not in gsr.compare([six.fits["lag"], other]).summary()

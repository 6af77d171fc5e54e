"""What the forms make of the command line's messages, steps and tables."""

import pytest

from geospatreg._render import paragraphs, text_table
from geospatreg.qgis_plugin import log_layout, stages
from geospatreg.qgis_plugin.wording import CRS, Label, in_form_words

LABELS = [
    Label("--cov", "Errors", {"classical": "Classical", "robust": "Robust"}),
    Label("--method", "Estimator", {"ml": "Likelihood"}),
    Label("--method", "Method", {"field": "Fields"}, "in Slopes"),
    Label("--weights", "Neighbors", {"knn": "Nearest"}),
    *(Label(f"--{name}", name.title()) for name in ("link-islands", "tolerance", "exposure")),
    *(Label(f"--{name}", name.title()) for name in ("suppressed", "periods", "time", "cluster")),
    CRS,
]


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        ("Use cov='robust' (--cov robust).", 'Use "Errors" set to "Robust".'),
        ("Use cov='cluster' (--cov cluster).", 'Use "Cluster".'),
        ("Use method='field' here.", 'Use "Method" set to "Fields" (in Slopes) here.'),
        ("Pass --link-islands (link_islands).", 'Use "Link-Islands".'),
        ("Try --weights knn:6; or", 'Try "Neighbors" set to "Nearest"; or'),
        ("--tolerance 0.5 (tolerance=0.5, in feet).", '"Tolerance" set to 0.5 (in feet).'),
        ("Name their `exposure` too (--exposure).", 'Name their "Exposure" too.'),
        ("as the `exposure` (--exposure COLUMN).", 'as the "Exposure".'),
        ("suppressed=(1, 9) (--suppressed 1-9)", '"Suppressed" set to 1-9'),
        ("`periods`, such as [70, 80] (--periods 70,80).", '"Periods", such as 70,80.'),
        ("with --crs (crs=).", f'with "Assigned CRS" ({CRS.place}).'),
        ("Use --cutoff.", 'Use --cutoff. Type such a flag under "More options".'),
    ],
)
def test_flags_and_arguments_become_labels(message, worded):
    assert in_form_words(message, LABELS) == worded


def test_the_users_names_and_our_fields_stay():
    text = "Write C(`time`) for --json (my_field). The field `suppressed` marks them."
    assert in_form_words(text, LABELS, spare=["time", "--json"]) == text


def test_progress_only_rises_and_names_each_stage_once():
    progress, said, seen = stages.Progress("analyze"), [], [-1]
    for step in ("Copying", "Reading a", "Fitting b", "Fitting c", "Checking", "Fitting d"):
        said.append(progress.after(step))
        seen.append(progress.percent)
    assert seen == sorted(set(seen))
    assert list(filter(None, said)) == ["Reading the layer", "Fitting", "Checking the answer"]


@pytest.mark.parametrize("order", [1, -1])
def test_maps_and_layers_may_come_in_either_order(order):
    progress = stages.Progress("analyze")
    steps = [*["Drawing maps", "Writing results.gpkg"][::order], "Writing the report"]
    said = [progress.after(step) for step in steps]
    assert said == ["Making the maps and layers", "", "Writing the report"]


def test_progress_follows_a_count_of_its_own_stage_only():
    progress = stages.Progress("fit")
    for step in ("Bootstrap", "Bootstrap (50%)", "Permuting (100%)"):
        progress.after(step)
    assert progress.percent == (35 + 85) / 2


def test_a_wide_table_comes_in_parts_that_keep_each_figure_with_its_labels():
    figures = [f"{row}.{column} (to 9)" for row in range(2) for column in range(4)]
    rows = [["term", "kind", *"abcd"], ["1 more x", "at home", *figures[:4]]]
    rows.append(["1 more y", "in all", *figures[4:]])
    note = "A note with enough words to be wrapped for a terminal. " * 3
    text = f"Title\n{text_table(rows, 2)}\n{paragraphs([note, 'Another.'])}\n\n- One\n- Two"
    title, left, right, notes, bullets = log_layout.blocks(text)
    assert left == (text_table([row[:4] for row in rows], 2), True)
    assert right == (text_table([row[:2] + row[4:] for row in rows], 2), True)
    assert [title, bullets] == [("Title", False), ("- One\n- Two", False)]
    assert notes == (f"{note.strip()}\nAnother.", False)

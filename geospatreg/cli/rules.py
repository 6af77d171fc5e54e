"""When each flag cannot act, by command. A flag with no rule here acts, or the library refuses it.

In a rule, `g` is the command line: `g.exposure` is that option's value.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from geospatreg._secrets import is_database
from geospatreg.cli.flag_values import all_words, named_spec
from geospatreg.cli.given import Given, mention, refuse

if TYPE_CHECKING:
    from geospatreg.models.specification.family import Model


# Each test, and the flags that belong to it. Those that go by distance use no weights.
TESTS = {
    "moran": "--assumption --ranks --exposure --against",
    "geary": "--assumption --ranks",
    "joins": "--sampling",
    "local": "--alpha --correction --exposure --against",
    "hot_spots": "--alpha --correction --exposure",
    "local_geary": "--alpha --correction --exposure",
    "residuals": "--given",
    "gamma": "",
    "correlogram": "--max-order --assumption --ranks",
    "distance": "--bins --directions --assumption",
    "knox": "--distance --duration",
    "mantel": "--transform",
    "series": "--assumption --ranks",
    "compare": "",
}
_BY_DISTANCE = {"distance", "knox", "mantel"}


def _suffixes(paths: list[str] | None) -> set[str]:
    return {"" if is_database(path) else Path(path).suffix.lower() for path in paths or ()}


def _writes_layer(g: Given) -> bool:
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES

    return bool(_suffixes(g.output) - set(FIGURE_SUFFIXES))


def _writes_figure(g: Given) -> bool:
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES

    return bool(_suffixes(g.output) & set(FIGURE_SUFFIXES))


def _specs(g: Given) -> list[str]:
    """Every set of weights that is to be built or read."""
    named = [*(g.weights or ["queen"]), *(getattr(g, "error_weights", None) or ())]
    return [named_spec(text)[1] for text in named]


def _has_rivals(g: Given) -> bool:
    """Whether the weights are a list. A lone set refuses a tolerance that it cannot use."""
    return len(_specs(g)) > 1 or getattr(g, "asked", None) == ["compare"]


def _reads_weights(g: Given) -> bool:
    from geospatreg.weights.spec import is_file

    return any(map(is_file, _specs(g)))


def _closes_gaps(g: Given) -> bool:
    from geospatreg.weights.spec import uses_tolerance

    return any(map(uses_tolerance, _specs(g)))


def _writes_weights(g: Given) -> bool:
    from geospatreg.weights.files import FORMATS

    return bool(_suffixes(g.output) & set(FORMATS))


def _none_has(names: list[str], *parts: str) -> bool:
    """Whether none of these models has any of the parts: "lag", "error" or "durbin".

    It is False if a name is unknown, so that the library's message about that comes first.
    """
    from geospatreg.models.specification.family import MODELS

    known: list[Model] = [MODELS[name] for name in names if name in MODELS]
    has_part = any(getattr(model, part) for model in known for part in parts)
    return bool(names) and len(known) == len(names) and not has_part


def _models(g: Given) -> list[str]:
    """The models that are drawn from or fitted. An empty list is the default, with every part."""
    if hasattr(g, "truth"):
        studied = all_words(g.models) or ["ols", "lag", "error"]
        return [g.truth] if g.replications is None else [g.truth, *studied]
    return all_words(g.models) if hasattr(g, "models") else [g.model]


def _has_spare_weights(g: Given) -> bool:
    """Whether --weights names more sets than one, though no rho or lambda would take them."""
    takers = ["lag"] if g.error_weights else ["lag", "error"]
    return len(g.weights) > 1 and _none_has(_models(g), *takers)


_READING = (
    mention(
        "--table-encoding",
        lambda g: not g.join,
        "no table is attached with --join. The layer's own is --encoding.",
    ),
)
_NEIGHBORS = (
    mention(
        "--weights-id", lambda g: not _reads_weights(g), "no weights file is named with --weights."
    ),
    mention(
        "--tolerance",
        lambda g: _has_rivals(g) and not _closes_gaps(g),
        "none of these weights come from the way polygons touch.",
    ),
    mention(
        "--overwrite",
        lambda g: not any(getattr(g, name, None) for name in ("output", "table", "scatter")),
        "nothing is written. Name an output with -o.",
    ),
)
_SEVERAL_SETS = (
    mention("--weights", _has_spare_weights, "the sets after the first would need a rho each."),
    mention(
        "--error-weights",
        lambda g: len(g.error_weights) > 1 and _none_has(_models(g), "error"),
        "the sets after the first would need a lambda each.",
    ),
)
_MODELLING = (
    refuse(
        "--labels --keep --digits --stars --intervals --caption",
        lambda g: not g.table,
        "goes with --table FILE.",
    ),
    *_SEVERAL_SETS,
    mention(
        "--id",
        lambda g: g.unit not in (None, g.id) and not g.join,
        "in a long layer, --unit names the areas.",
    ),
    refuse(
        "--family --suppressed --age",
        lambda g: g.exposure is None,
        "is for a model of counts. Name their population with --exposure.",
    ),
    refuse(
        "--error-weights --durbin --cutoff --case-weights --study-area --rho-by --regimes "
        "--models --instruments --bootstrap --wald --impacts --table-impacts",
        lambda g: g.exposure is not None,
        "does not go with --exposure. Leave one of them out.",
    ),
    refuse(
        "--method",
        lambda g: g.exposure is not None and g.method != "ml",
        "{method} does not go with --exposure. Leave one of them out.",
    ),
    refuse(
        "--cov",
        lambda g: g.exposure is not None and g.cov != "classical",
        "{cov} does not go with --exposure. Leave one of them out.",
    ),
    mention(
        "--method --cov",
        lambda g: g.varying is not None and ("--cov" in g or g.method == "ml"),
        "slopes that vary have a method and errors of their own.",
    ),
    mention(
        "--method --cov",
        lambda g: g.exposure is not None,
        "a count model's estimates and intervals come from its posterior.",
    ),
    mention(
        "--method",
        lambda g: _none_has(_models(g), "lag", "error") and "--instruments" not in g,
        "with no rho or lambda, every method is least squares.",
    ),
)

DEMO = (mention("--details", lambda g: g.as_json, "the JSON has every detail."),)
INFO = _READING
# A list "on the data" is checked once the layer has been read.
INFO_ON_THE_DATA = (
    mention(
        "--tolerance --id --encoding --crs --join --on --table-encoding --sheet --na-values "
        "--decimal --flagged",
        lambda g: g.has_several_layers,
        "no layer is read until you choose one with --layer.",
    ),
    mention("--tolerance", lambda g: not g.has_polygons, "the layer has no polygons."),
)
MAP = _READING
MAP_ON_THE_DATA = (
    mention(
        "--scheme",
        lambda g: g.breaks is not None,
        "--breaks gives the classes. Leave that out to use the scheme.",
    ),
    mention(
        "--classes",
        lambda g: g.classes_drawn() != g.k,
        "the scheme, the breaks or the column's values give another number of classes.",
    ),
    mention("--cmap", lambda g: g.has_own_colors(), "clusters and hot spots keep their colors."),
    mention("--dpi", lambda g: not g.has_dots, "this map is all lines and shapes, with no dots."),
)

WEIGHTS = (
    *_READING,
    *_NEIGHBORS,
    refuse(
        "--weights-id",
        lambda g: _writes_weights(g) and not _reads_weights(g) and g.weights_id != g.id,
        "is for a weights file that is read. To label the one that is written, use --id.",
    ),
    mention(
        "--cumulative", lambda g: g.order == 1, "there is one step. Ask for more with --order."
    ),
)

TEST = (*_READING, *_NEIGHBORS)
# `kinds` are the tests that the columns get, and `kind` names them.
TEST_ON_THE_DATA = (
    *(
        refuse(
            flag,
            lambda g, flag=flag: any(flag not in TESTS[kind].split() for kind in g.kinds),  # type: ignore[misc]
            f"belongs to {', '.join(name for name in TESTS if flag in TESTS[name].split())}. The "
            f"{{kind}} test has no use for {flag}. Choose another with --test.",
        )
        for flag in sorted(set(" ".join(TESTS.values()).split()))
    ),
    refuse(
        "--assumption",
        lambda g: g.against is not None and g.assumption != "randomization",
        "{assumption} does not go with --against, whose moments are those of randomization.",
    ),
    refuse(
        "--weights",
        lambda g: g.kinds <= _BY_DISTANCE,
        "does not go with the {kind} test, which goes by the distances between areas. Leave it "
        "out, or choose another test with --test.",
    ),
    mention(
        "--tolerance --link-islands",
        lambda g: g.kinds <= _BY_DISTANCE,
        "the {kind} test goes by the distances between areas.",
    ),
    mention("--style", lambda g: g.kinds <= {"knox", "mantel"}, "the {kind} test has no weights."),
    mention(
        "--seed",
        lambda g: not g.is_permuted,
        "nothing is random without permutations. Ask for some with --permutations.",
    ),
)

FIT = (
    *_READING,
    *_NEIGHBORS,
    *_MODELLING,
    refuse(
        "--model",
        lambda g: g.exposure is None and g.model in ("leroux", "glm"),
        "{model} is a model of counts. Name their population with --exposure.",
    ),
    refuse(
        "--ripple",
        lambda g: not g.impacts,
        "needs --impacts TERM, to say which covariate changes.",
    ),
    refuse("--interval", lambda g: not g.predict, "goes with --predict."),
    refuse("--by", lambda g: not g.plot_effects, "goes with --plot-effects."),
    refuse(
        "--plot-effects",
        lambda g: not _writes_figure(g),
        "draws a figure. Name one with -o, such as effect.png.",
    ),
    refuse(
        "--plot-effects",
        lambda g: g.ripple is not None,
        "and --ripple would draw in the same figure. Leave one of them out.",
    ),
    refuse(
        "--predict --influence",
        lambda g: not _writes_layer(g),
        "adds fields to a layer. Name one with -o, such as fit.gpkg.",
    ),
    refuse(
        "--impacts",
        lambda g: g.impacts and not _writes_layer(g) and not (g.output and g.ripple is not None),
        "adds fields to a layer. Name one with -o, such as fit.gpkg.",
    ),
    mention("--seed", lambda g: g.varying is not None, "the tests of slopes have a fixed seed."),
    mention("--seed", lambda g: g.periods or g.time, "nothing in a panel's fit is random."),
    mention(
        "--error-weights",
        lambda g: g.model == "surface" or ((g.periods or g.time) and g.model in ("lag", "durbin")),
        "this {model} model has no lambda, and no test of one.",
    ),
    mention("--style", lambda g: g.varying is not None, "slopes that vary use only the links."),
    mention("--weights", lambda g: g.method == "gwr", "GWR goes by the distances between areas."),
    mention("--jobs", lambda g: g.bootstrap is None, "only --bootstrap makes refits."),
    mention("--seed", lambda g: g.exposure is not None, "nothing in a count model is random."),
    mention(
        "--seed",
        lambda g: g.bootstrap is None and not _writes_layer(g),
        "only --bootstrap and the clusters in a residual layer are random.",
    ),
)

ANALYZE = (
    *DEMO,
    *_READING,
    *_NEIGHBORS,
    *_MODELLING,
    refuse(
        "--durbin",
        lambda g: _none_has(_models(g), "durbin"),
        "needs a model with lagged terms. Add slx, durbin or durbin_error to --models.",
    ),
    refuse(
        "--rho-by",
        lambda g: _none_has(_models(g), "lag"),
        "needs a model with a rho. Add lag, durbin or sac to --models.",
    ),
)

STANDARDIZE = (
    *_READING,
    mention("--overwrite", lambda g: not g.output, "nothing is written. Name an output with -o."),
    refuse("--standard", lambda g: not g.cases, "needs the --cases by age group."),
)

_FOR_A_STUDY = "is for a Monte Carlo study. Ask for one with --replications."
SIMULATE = (
    *_READING,
    *_NEIGHBORS,
    refuse("--models --impacts --cutoff", lambda g: g.replications is None, _FOR_A_STUDY),
    refuse("--method", lambda g: g.replications is None and g.method != "ml", _FOR_A_STUDY),
    refuse("--cov", lambda g: g.replications is None and g.cov != "classical", _FOR_A_STUDY),
    mention(
        "--method --cov --jobs",
        lambda g: g.replications is None,
        "one draw makes no refits. Ask for a study with --replications.",
    ),
    mention(
        "--method",
        lambda g: _none_has(
            [name.replace("lag_ols", "ols") for name in _models(g)], "lag", "error"
        ),
        "these models are fitted by least squares.",
    ),
)
# `truth` is the model that is drawn from. A study fits others too, so it uses all the weights.
SIMULATE_ONE_DRAW = (
    refuse(
        "--error-weights",
        lambda g: _none_has([g.truth], "error"),
        "needs a lambda, and the {truth} model has none. Give --lambda, or another --model.",
    ),
    mention(
        "--weights --style --tolerance --link-islands --weights-id",
        lambda g: _none_has([g.truth], "lag", "error", "durbin"),
        "the ols model has no neighbors in it. Give --rho, --lambda or another --model.",
    ),
    mention(
        "--weights",
        lambda g: g.error_weights and _none_has([g.truth], "lag", "durbin"),
        "the {truth} model uses only --error-weights.",
    ),
    *_SEVERAL_SETS,
)
SIMULATE_A_STUDY = _SEVERAL_SETS

QGIS_INSTALL = (
    refuse(
        "--profile",
        lambda g: g.zip_file is not None,
        "does not go with --zip, which installs nothing. Leave --profile out.",
    ),
    mention(
        "--overwrite",
        lambda g: g.zip_file is None,
        "it is for --zip. An installed plugin is always replaced.",
    ),
)

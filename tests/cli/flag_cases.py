"""How to try each flag, and the modes of each command in which to try it.

A new flag needs a line in CASES. A new model or kind of test needs a line in MODES. A new rule in
cli/rules.py needs a line in EXAMPLES. The tests fail until they have them.
"""

from dataclasses import dataclass

from tests.cli.trials import ACTS, MENTIONED, REFUSED

NORMAL, COUNTS = "town.gpkg 'y ~ x + z'", "town.gpkg 'cases ~ x' --exposure people"
DRAW = "town.gpkg 'new ~ x' --output drawn.gpkg"
QUICK = "--no-checks --table table.md"

MODES = {
    "demo": {"demo": ""},
    "info": {"polygons": "town.gpkg", "points": "points.gpkg", "two layers": "two.gpkg"},
    "weights": {"links": "town.gpkg --output links.gpkg", "file": "town.gpkg --output w.gwt"},
    "test": {
        "moran": "town.gpkg y",
        "moran with a layer": "town.gpkg y --test moran --output clusters.gpkg",
        "moran with no permutations": "town.gpkg y --test moran --permutations 0",
        "classes": "town.gpkg zone",
        "dates": "town.gpkg day",
        "geary": "town.gpkg y --test geary",
        "joins": "town.gpkg zone --test joins",
        "local": "town.gpkg events --test local --output clusters.gpkg",
        "hot_spots": "town.gpkg events --test hot_spots --output clusters.gpkg",
        "local_geary": "town.gpkg events --test local_geary --output clusters.gpkg",
        "residuals": "town.gpkg y --test residuals --given x",
        "gamma": "town.gpkg y --test gamma",
        "correlogram": "town.gpkg y --test correlogram",
        "distance": "town.gpkg y --test distance",
        "knox": "town.gpkg day --test knox --distance 1500 --duration 4",
        "mantel": "town.gpkg day --test mantel",
        "series": "town.gpkg y z --test series",
        "compare": "town.gpkg y --test compare --weights queen --weights knn:3",
    },
    "fit": {
        "lag": NORMAL,
        "lag with a layer": f"{NORMAL} --output fit.gpkg",
        "lag by gmm": f"{NORMAL} --method gmm",
        **{
            model: f"{NORMAL} --model {model}"
            for model in ("ols", "slx", "error", "sac", "durbin", "durbin_error", "car")
        },
        "surface": f"{NORMAL} --model surface",
        "panel": f"{NORMAL} --periods 1,2,3",
        "varying": f"{NORMAL} --varying all",
        "leroux": COUNTS,
        "glm": f"{COUNTS} --model glm",
    },
    "analyze": {
        "normal": f"{NORMAL} {QUICK}",
        "least squares": f"{NORMAL} {QUICK} --models ols",
        "counts": f"{COUNTS} {QUICK}",
        "panel": f"{NORMAL} {QUICK} --periods 1,2,3 --models ols,lag",
    },
    "standardize": {
        "wide": "town.gpkg --populations pop_1,pop_2 --cases dead_1,dead_2 --output ages.gpkg"
    },
    "map": {
        "numbers": "town.gpkg y --output map.png --dpi 30",
        "two columns": "town.gpkg x z --output map.png --dpi 30",
        "classes": "town.gpkg zone --output map.pdf",
        "clusters": "town.gpkg cluster --output map.png --dpi 30",
        "breaks": "town.gpkg y --breaks 8,11 --output map.png --dpi 30",
    },
    "simulate": {
        "draw": f"{DRAW} --beta 1,2 --rho 0.5",
        "draw from ols": f"{DRAW} --beta 1,2",
        "draw from error": f"{DRAW} --beta 1,2 --lambda 0.5",
        "draw from a fit": f"{NORMAL} --output drawn.gpkg",
        "study": f"{NORMAL} --replications 2",
        "study of ols": f"{NORMAL} --replications 20 --models ols",
    },
    "qgis install": {"profile": "", "zip": "--zip plugin.zip"},
}


@dataclass(frozen=True)
class Case:
    """A flag's `value`; None for a switch. The flag is tried alone, and with the flags `beside` it.

    `layer` replaces the mode's. A flag that `reads` must change the layer that the command gets.
    One that `stops` acts by an error about the data. One for a `rerun` finds earlier output there.
    One that `repeats` is added to the same flag beside it, which it would otherwise replace.
    """

    value: str | None = None
    beside: str = ""
    layer: str | None = None
    reads: bool = False
    stops: bool = False
    rerun: bool = False
    repeats: bool = False


SWITCH = Case()
JOIN = "--join more.csv --on code"
GPKG = "--output extra.gpkg"

# By flag, or by command and flag where it has a meaning of its own there. A string is a value.
CASES = {
    # Reading
    "--layer": [Case("south", layer="two.gpkg", reads=True)],
    "--id": [Case("code", reads=True)],
    "--encoding": [Case("cp1251", reads=True), Case("cp1251", layer="town.shp", reads=True)],
    "--crs": [Case("EPSG:32631", layer="no_crs.parquet", reads=True)],
    "--xy": [Case("a,b", reads=True), Case("a,b", layer="points.csv", reads=True)],
    "--join": [Case("more.csv", "--on code", reads=True)],
    "--on": [Case("code=other_code", "--join more.csv --id code", reads=True)],
    "--table-encoding": [
        Case("cp1251", JOIN, reads=True),
        Case("cp1251", "--join more.xlsx --on code --sheet first", reads=True),
    ],
    "--sheet": [Case("second", "--join more.xlsx --on code", reads=True)],
    "--na-values": [Case("7", reads=True)],
    "--decimal": [Case("comma", reads=True)],
    "--flagged": [Case("number", reads=True)],
    # Weights
    "--weights": [
        "knn:4",
        Case("knn:4", "--error-weights rook"),
        Case("knn:4", "--weights rook", repeats=True),
    ],
    "--style": ["binary", Case("raw", "--weights border")],
    "--tolerance": ["20", Case("20", "--weights knn:4 --error-weights knn:2")],
    "--link-islands": [SWITCH],
    "--weights-id": [Case("other_code", "--weights near.gal")],
    "--error-weights": [Case("knn:2", "--error-weights rook", repeats=True)],
    "--order": ["2"],
    "--cumulative": [Case(beside="--order 2")],
    "--symmetrize": [SWITCH],
    # Writing
    "--output": ["extra.gpkg", "extra.png"],
    "demo --output": ["elsewhere"],
    "analyze --output": ["folder"],
    "simulate --output": ["extra.gpkg", "extra.csv"],
    "--output-layer": [Case("mine", GPKG)],
    "analyze --output-layer": ["mine"],
    "--overwrite": [Case(rerun=True)],
    "--json": [SWITCH],
    "--table": ["extra.md"],
    "--table-impacts": [Case(beside="--table extra.md")],
    "--labels": [Case("x=Ex", "--table extra.md")],
    "--keep": [Case("x", "--table extra.md")],
    "--digits": [Case("1", "--table extra.md")],
    "--stars": [Case("none", "--table extra.md")],
    "--intervals": [Case(beside="--table extra.md")],
    "--caption": [Case("Mine", "--table extra.md")],
    "--profile": ["./"],
    "--zip": ["other.zip"],
    # Models
    "--model": ["error", "durbin", "glm"],
    "--models": ["slx,error"],
    "--method": ["gmm", "ols"],
    "--durbin": [Case("x")],
    "--instruments": [Case("x=tax", "--method gmm")],
    "--cov": ["robust", Case("hac", "--cutoff 2000")],
    "--cutoff": [Case("2000", "--cov hac")],
    "--case-weights": ["people"],
    "--missing": ["keep", Case("raise", stops=True)],
    "--study-area": ["other_code > 6"],
    "--rho-by": ["side"],
    "--regimes": ["side"],
    "--exposure": ["people"],
    "--family": ["binomial"],
    "--suppressed": ["200-300"],
    "--populations": ["pop_1,pop_2"],
    "--cases": ["dead_1,dead_2"],
    "--age": [Case("age", layer="by_age.gpkg")],
    "standardize --age": [Case("year", "--populations pop_1 --cases dead_1", layer="years.gpkg")],
    "--rates": ["0.1,0.2"],
    "--standard": ["1,2"],
    "--varying": ["x"],
    "--bandwidth": [Case("20", "--varying all --method gwr")],
    "--periods": ["1,2"],
    "--time": [Case("year", layer="years.gpkg")],
    "--unit": [Case("code", "--time year", layer="years.gpkg")],
    "fit --unit": [Case("code", f"--time year {GPKG}", layer="years.gpkg")],
    "--fixed": [Case("area", "--periods 1,2")],
    "--cluster": ["block"],
    "--bootstrap": ["39"],
    "--jobs": [Case("2", "--bootstrap 39")],
    "--wald": ["x"],
    "--impacts": [Case("x", GPKG), Case("x", "--output extra.png")],
    "--ripple": [Case("3", f"--impacts x {GPKG}")],
    "--predict": [Case(beside=GPKG), Case(beside="--output extra.png")],
    "--interval": [Case("0.9", f"--predict {GPKG}")],
    "--at": ["x=0,1"],
    "--plot-effects": [Case("x", "--output extra.png")],
    "--by": [Case("z", "--plot-effects x --output extra.png")],
    "--influence": [Case(beside=GPKG)],
    "--details": [SWITCH],
    "--checks": [SWITCH],
    "--seed": ["5"],
    # Tests
    "--test": ["gamma", "geary"],
    "--scatter": ["scatter.png"],
    "--alternative": ["less"],
    "--permutations": ["49"],
    "--assumption": [Case("normal", "--against x")],
    "--ranks": [SWITCH],
    "--against": ["x"],
    "--sampling": ["free"],
    "--alpha": ["0.4"],
    "--correction": ["none"],
    "--given": ["z"],
    "--max-order": ["2"],
    "--bins": ["3"],
    "--directions": ["2"],
    "--distance": ["2500"],
    "--duration": ["8"],
    "--transform": ["reciprocal"],
    # Maps
    "--scheme": ["equal_interval"],
    "--classes": ["4"],
    "--breaks": ["0,12"],
    "--cmap": ["viridis"],
    "--title": ["A title"],
    "--dpi": ["40"],
    # Simulation
    "--beta": ["3,4", "3,4,5"],
    "--rho": ["0.2"],
    "--lambda": ["0.2"],
    "--sigma2": ["4", "people"],
    "--replications": ["3"],
    "simulate --impacts": [SWITCH],
    "simulate --jobs": ["2"],
    "simulate --cov": ["robust"],
    "simulate --cutoff": [Case("2000", "--cov hac")],
}

# These act only on a database, and tests/cli/test_postgis.py shows that they do.
NEED_A_DATABASE = {("analyze", "--output-layer")}
# The trials read the JSON, which always has the details. tests/cli/test_counts.py reads the text.
ONLY_IN_TEXT = {("analyze", "--details"), ("demo", "--details")}
# This is there only to be refused, with the command to run in its place.
ALWAYS_REFUSED = {("analyze", "--instruments")}

# These ask for just what the mode does anyway, so they are obeyed though nothing changes.
ALREADY_SO = {
    "fit car": {"--method ml", "--cov classical"},
    "fit surface": {"--method ml"},
    "fit ols": {"--missing keep"},  # a gap tells least squares nothing
    "fit panel": {"--cov classical", "--missing keep", "--method ml"},
    "analyze panel": {"--missing keep", "--method ml"},
    "fit leroux": {"--missing keep"},
    "fit glm": {"--missing keep"},
    "analyze counts": {"--missing keep"},
    "test distance": {"--style binary"},
    "simulate draw from error": {"--model error"},
}

# The quick cases: a command, the flag that is added to it, and what must become of that.
EXAMPLES = [
    (f"fit {NORMAL}", "--family poisson", REFUSED),
    (f"analyze {NORMAL} {QUICK}", "--family poisson", REFUSED),
    (f"fit {NORMAL}", "--model leroux", REFUSED),
    (f"fit {NORMAL}", "--suppressed 1-9", REFUSED),
    (f"fit {NORMAL}", "--age zone", REFUSED),
    (f"fit {NORMAL}", "--digits 2", REFUSED),
    ("fit years.gpkg y~x --time year --unit code", "--id pop_1", MENTIONED),
    (f"fit {NORMAL} --varying x", "--style binary", MENTIONED),
    (f"fit {NORMAL} --varying all --method gwr", "--weights rook", MENTIONED),
    (f"fit {NORMAL} --periods 1,2", "--error-weights rook", MENTIONED),
    (f"fit {NORMAL} --varying x", "--cov classical", MENTIONED),
    (f"fit {NORMAL} --varying x -o a.gpkg", "--seed 5", MENTIONED),
    (f"fit {NORMAL} --periods 1,2 -o a.gpkg", "--seed 5", MENTIONED),
    (f"fit {COUNTS} -m glm -o a.gpkg", "--predict", ACTS),
    ("standardize town.gpkg --populations pop_1 --rates 0.1", "--standard 1", REFUSED),
    ("standardize town.gpkg --populations pop_1 --rates 0.1", "--overwrite", MENTIONED),
    (f"fit {COUNTS}", "--regimes side", REFUSED),
    (f"fit {COUNTS}", "--method gmm", REFUSED),
    (f"fit {COUNTS}", "--cov robust", REFUSED),
    (f"fit {COUNTS} -m glm", "--cov classical", MENTIONED),
    (f"fit {COUNTS} -m glm", "--seed 1980", MENTIONED),
    (f"fit {NORMAL} -m ols", "--method gmm", MENTIONED),
    (f"fit {NORMAL} -m ols", "--seed 1980", MENTIONED),
    (f"fit {NORMAL} -m ols", "--jobs 2", MENTIONED),
    (f"fit {NORMAL} -m ols", "--overwrite", MENTIONED),
    (f"fit {NORMAL} -m ols", "--wald ''", MENTIONED),
    (f"fit {NORMAL} -o a.gpkg", "--ripple 3", REFUSED),
    (f"fit {NORMAL} -o a.gpkg", "--interval 0.9", REFUSED),
    (f"fit {NORMAL} -o a.png", "--predict", REFUSED),
    (f"fit {NORMAL} -o a.png", "--influence", REFUSED),
    (f"fit {NORMAL} -o a.png", "--by z", REFUSED),
    (f"fit {NORMAL} -o a.gpkg", "--plot-effects x", REFUSED),
    (f"fit {NORMAL} -o a.png --impacts x --ripple 3", "--plot-effects x", REFUSED),
    (f"analyze {NORMAL} {QUICK} --json", "--details", MENTIONED),
    (f"fit {NORMAL} -o a.png", "--impacts x", REFUSED),
    (f"fit {NORMAL} -m error -w knn:3 --error-weights knn:2", "--tolerance 20", MENTIONED),
    (f"fit {NORMAL} -m error -w knn:3 --error-weights rook", "--tolerance 20", ACTS),
    (f"fit {NORMAL} -m error --error-weights rook", "--weights knn:3", ACTS),
    (f"fit {NORMAL} -m slx -w rook", "--weights knn:3", MENTIONED),
    (f"fit {NORMAL} --error-weights rook", "--error-weights knn:3", MENTIONED),
    (f"fit {NORMAL} -m ols --wald x", "--wald z", ACTS),
    (f"analyze {NORMAL} {QUICK} --models ols,lag", "--durbin x", REFUSED),
    (f"analyze {NORMAL} {QUICK} --models error", "--rho-by side", REFUSED),
    ("weights town.gpkg", "--cumulative", MENTIONED),
    ("weights town.gpkg", "--encoding utf-8", MENTIONED),
    ("weights town.gpkg", "--table-encoding utf-8", MENTIONED),
    (
        "weights town.gpkg --join more.xlsx --on code --sheet first",
        "--table-encoding utf-8",
        MENTIONED,
    ),
    ("weights town.gpkg", "--weights-id code", MENTIONED),
    ("weights town.gpkg -o w.gal", "--weights-id code", REFUSED),
    ("info two.gpkg", "--id code", MENTIONED),
    ("info points.gpkg", "--tolerance 20", MENTIONED),
    ("test town.gpkg day", "--weights queen", REFUSED),
    ("test town.gpkg y --against x", "--assumption normal", REFUSED),
    ("test town.gpkg day", "--style row", MENTIONED),
    ("test town.gpkg y -t distance", "--style row", ACTS),
    ("test town.gpkg y -t distance", "--link-islands", MENTIONED),
    ("test town.gpkg y -t distance", "--seed 5", MENTIONED),
    ("test town.gpkg y -t gamma", "--bins 3", REFUSED),
    ("test town.gpkg y --given x", "--given z", ACTS),
    (f"simulate {DRAW} --beta 1,2", "--models lag", REFUSED),
    (f"simulate {DRAW} --beta 1,2", "--method gmm", REFUSED),
    (f"simulate {DRAW} --beta 1,2", "--cov robust", REFUSED),
    (f"simulate {DRAW} --beta 1,2", "--error-weights rook", REFUSED),
    (f"simulate {DRAW} --beta 1,2", "--jobs 2", MENTIONED),
    (f"simulate {DRAW} --beta 1,2", "--weights queen", MENTIONED),
    (f"simulate {DRAW} --beta 1,2 --lambda 0.5 --error-weights rook", "--weights knn:2", MENTIONED),
    (f"simulate {DRAW} --beta 1,2", "--output second.gpkg", ACTS),
    (f"simulate {NORMAL} -n 2 --models ols", "--method gmm", MENTIONED),
    ("map town.gpkg y --breaks 10 -o a.pdf", "--scheme quantiles", MENTIONED),
    ("map town.gpkg y --breaks 10 -o a.pdf", "--classes 5", MENTIONED),
    ("map town.gpkg y --breaks 10 -o a.pdf", "--dpi 200", MENTIONED),
    ("map town.gpkg cluster -o a.pdf", "--cmap viridis", MENTIONED),
    ("qgis install --zip a.zip", "--profile .", REFUSED),
    ("qgis install", "--overwrite", MENTIONED),
]

"""The jobs of the guide as values for the forms, and the layers that they need."""

import numpy as np
import pandas as pd

import geospatreg as gsr

CITY = {"INPUT": "city.gpkg", "RESPONSE": "CRIME", "COVARIATES": ["INC", "HOVAL"]}
STATE = {"INPUT": "state.gpkg"}
HIDDEN = STATE | {"RESPONSE": "shown74", "EXPOSURE": "BIR74"}
RATES = {"RESPONSE": "rate", "COVARIATES": ["share"]}
WIDE = {"RESPONSE": "rate74", "COVARIATES": ["share79"], "PERIODS": "74,79"}
VALUE = "value, 1980"
JOIN = "native:joinattributestable"
ON_FIPS = STATE | {"FIELD": "FIPS", "FIELD_2": "county", "METHOD": 0}
PAPER = {"TABLE": "paper.tex", "TABLE_IMPACTS": True, "LABELS": "INC=Income", "CAPTION": "Crime"}
JOBS = {
    "check": ("info", {"INPUT": "apart.gpkg"}),
    "links": ("weights", STATE | {"WEIGHTS": 2, "ID": "FIPS", "FILE": "border.gwt"}),
    "clusters": ("test", STATE | {"FIELD": "share74", "WEIGHTS_FILE": "border.gwt", "ID": "FIPS"}),
    "hot_spots": ("test", STATE | {"FIELD": "SID74", "EXPOSURE": "BIR74", "TEST": 1}),
    "paper": ("analyze", CITY | PAPER | {"LOG": True, "CLASSES": ["CP"], "COV": 1}),
    "points": ("analyze", CITY | {"INPUT": "points.gpkg", "MODELS": [0, 1], "DETAILS": True}),
    "surface": ("fit", CITY | {"MODEL": 8}),
    "ripple": ("fit", CITY | {"IMPACTS": "INC", "RIPPLE": "24", "OUTPUT": "ripple.gpkg"}),
    "gaps": ("fit", CITY | {"INPUT": "gaps.gpkg", "MISSING": 1, "PREDICT": True}),
    "bootstrap": ("fit", CITY | {"BOOTSTRAP": 200, "REGIMES": "EW"}),
    "instruments": ("fit", CITY | {"INSTRUMENTS": "HOVAL=DISCBD", "TABLE": "gmm.docx"}),
    "linked": ("fit", CITY | {"INPUT": "apart.gpkg", "LINK_ISLANDS": True, "CASE_WEIGHTS": "X"}),
    "snapped": ("fit", CITY | {"INPUT": "apart.gpkg", "TOLERANCE": 0.002, "RHO_BY": "EW"}),
    "study_area": ("fit", CITY | {"STUDY_AREA": "X > 30", "WEIGHTS": 4, "DISTANCE": 0.9}),
    "groups": ("fit", STATE | {"FORMULA": "rate74 ~ share74", "CLUSTER": "district"}),
    "islands": ("fit", CITY | {"INPUT": "apart.gpkg"}),
    "range_not_given": ("counts", HIDDEN),
    "suppressed": ("counts", HIDDEN | {"SUPPRESSED": "1-4"}),
    "join_ages": (JOIN, ON_FIPS | {"INPUT_2": "ages.csv", "OUTPUT": "ages.gpkg"}),
    "standardize": (
        "standardize",
        {"INPUT": "ages.gpkg", "POPULATIONS": ["people"], "CASES": ["dead"], "AGE": "age"}
        | {"ID": "FIPS", "STANDARD": "young=70,old=30", "OUTPUT": "expected.gpkg"},
    ),
    "risk": ("counts", {"INPUT": "expected.gpkg", "RESPONSE": "observed", "EXPOSURE": "expected"}),
    "hidden_by_age": (
        "counts",
        {"INPUT": "ages.gpkg", "RESPONSE": "shown", "EXPOSURE": "people", "AGE": "age"}
        | {"UNIT": "FIPS", "SUPPRESSED": "1-4"},
    ),
    "wide": ("panel", STATE | WIDE),
    "join_years": (JOIN, ON_FIPS | {"INPUT_2": "years.csv", "OUTPUT": "years.gpkg"}),
    "long": ("panel", RATES | {"INPUT": "years.gpkg", "TIME": "year", "UNIT": "FIPS"}),
    "wrong_form": ("fit", RATES | {"INPUT": "years.gpkg"}),
    "slopes": ("varying", CITY | {"COVARIATES": ["INC", VALUE], "VARYING": [VALUE]}),
    "gwr": ("varying", CITY | {"INPUT": "points.gpkg", "METHOD": 1}),
}

# The style in which a job's layer opens, and something that its log must say.
STYLES = {
    "paper": "Surface",
    "surface": "Surface",
    "ripple": "Ripple",
    "gaps": "Predictions",
    "long": "Area effects",
    "gwr": "Slope of INC",
}
SAID = {
    "check": 'try "Snap gaps" set to 0.002 (layer units)',
    "paper": "log(CRIME) ~ INC + HOVAL + C(CP)",
    "points": "6 nearest weights",
    "islands": 'use "Link each island to its nearest area"',
    "range_not_given": '"Range of hidden counts" set to 1-9',
    "suppressed": "38 of the 100 counts are hidden",
    "hidden_by_age": "72 of the 200 counts by age are hidden",
    "wrong_form": '"Period field" set to year (in the form "Panel")',
}


def write_inputs(folder):
    city = gsr.datasets.load("columbus")
    city[VALUE] = city["HOVAL"]
    gsr.write_layer(city, folder / "city.gpkg")
    gsr.write_layer(city.set_geometry(city.centroid), folder / "points.gpkg")
    gsr.write_layer(city.assign(CRIME=city["CRIME"].drop([3, 9, 20])), folder / "gaps.gpkg")
    shrunk = city.geometry.where(city.index != 4, city.buffer(-0.001))
    gsr.write_layer(city.set_geometry(shrunk), folder / "apart.gpkg")

    state, years, ages = gsr.datasets.load("nc_sids"), [], []
    for year, age in ((74, "young"), (79, "old")):
        dead, people = state[f"SID{year}"], state[f"BIR{year}"]
        rate, share = 1000 * dead / people, state[f"NWBIR{year}"] / people
        state[f"rate{year}"], state[f"share{year}"] = rate, share
        shown = np.where(dead.between(1, 4), "Suppressed", dead.astype(int).astype(str))
        state[f"shown{year}"] = shown
        key = {"county": state["FIPS"]}
        years.append(pd.DataFrame(key | {"year": year, "rate": rate, "share": share}))
        ages.append(
            pd.DataFrame(key | {"age": age, "people": people, "dead": dead, "shown": shown})
        )
    state["district"] = np.arange(len(state)) // 4
    gsr.write_layer(state, folder / "state.gpkg")
    pd.concat(years).to_csv(folder / "years.csv", index=False)
    pd.concat(ages).to_csv(folder / "ages.csv", index=False)

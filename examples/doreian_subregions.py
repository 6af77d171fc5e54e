"""Doreian (1981) closes by asking whether rho differs by subregion. Does it, in Louisiana?

    python examples/doreian_subregions.py FOLDER

FOLDER is as for doreian_tables.py, with ncovr/NAT.shp to place the parishes. His rows have no
names, so id_to_fips_inferred.csv matches them to counties by their alphabetical order.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from doreian_tables import LOUISIANA, load

import geospatreg as gsr

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1])
parishes, touching = load(folder)["louisiana"]
key = pd.read_csv(folder / "doreian_louisiana" / "id_to_fips_inferred.csv", index_col="id")
counties = gsr.read_layer(folder / "ncovr" / "NAT.shp", id="FIPS")
latitude = counties.loc[key.loc[parishes.index, "FIPS"].astype(str)].centroid.y
# The 31st parallel roughly parts the Protestant north from the French Catholic south.
parishes["part"] = np.where(latitude > 31, "North", "South")
print(parishes["part"].value_counts().to_string())

one = gsr.fit(LOUISIANA, parishes, touching)
two = gsr.fit(LOUISIANA, parishes, touching, rho_by="part")
both = gsr.fit(LOUISIANA, parishes, touching, rho_by="part", regimes="part")
print(gsr.compare({"one rho": one, "rho by part": two}))
print(two.diagnostics()["equal_rhos"].finding)
print(gsr.lr_test(one, two).finding)

# With one intercept, a rho can stand in for a difference in level, so free the coefficients too.
print("\nWith coefficients for each part as well:")
print(both.table().loc[["rho.North", "rho.South"]].round(3))
print(both.diagnostics()["equal_rhos"].finding)
print(both.diagnostics()["chow"].finding)

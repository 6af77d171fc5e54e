"""Does the length of a border matter? Irish counties under binary and border-length weights."""

import geospatreg as gsr

counties = gsr.read_layer(gsr.datasets.path("eire"), id="names")
rivals = {
    "binary": gsr.weights.queen(counties, style="binary"),
    "equal shares": gsr.weights.queen(counties),
    "border length": gsr.weights.border(counties),
    "Cliff-Ord": gsr.weights.cliff_ord(counties, a=1, b=1),
}

# OWNCONS is the share of farm output that is consumed at home, and ROADACC an index of remoteness.
print(gsr.compare_weights(counties["OWNCONS"], rivals).round(4).to_string(), "\n")
print(gsr.compare({name: gsr.fit("OWNCONS ~ ROADACC", counties, w) for name, w in rivals.items()}))

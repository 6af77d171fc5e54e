# Rebuilds the bundled layers from the spData package. Run from this folder: Rscript build.R
library(sf)

convert <- function(source, name, crs = NULL, drop = character()) {
  layer <- st_read(system.file("shapes", paste0(source, ".shp"), package = "spData"), quiet = TRUE)
  if (!is.null(crs)) layer <- suppressWarnings(st_set_crs(layer, crs))
  layer <- layer[, setdiff(names(layer), drop)]
  st_write(layer, paste0(name, ".gpkg"), layer = name, delete_dsn = TRUE, quiet = TRUE,
           dataset_options = "VERSION=1.2", layer_options = "SPATIAL_INDEX=NO")
}

convert("boston_tracts", "boston", crs = 4267, drop = c("B", "BB"))
convert("columbus", "columbus")
convert("eire", "eire")
convert("sids", "nc_sids", crs = 4267)

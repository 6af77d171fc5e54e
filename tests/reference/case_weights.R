# Writes case_weights.json. From the repository's root:
#   Rscript tests/reference/case_weights.R
suppressMessages({library(sf); library(spdep); library(spatialreg); library(jsonlite)})
areas <- st_set_crs(st_read("data/nc_sids.gpkg", quiet = TRUE), NA)
w <- nb2listw(poly2nb(areas))
f <- I(1000 * SID74 / BIR74) ~ I(NWBIR74 / BIR74)
spatial <- function(durbin) {
  fit <- errorsarlm(f, areas, w, weights = BIR74, Durbin = durbin, control = list(tol.opt = 1e-12))
  list(params = unname(c(fit$coefficients, fit$lambda)), bse = unname(fit$rest.se),
       llf = as.numeric(logLik(fit)), sigma2 = fit$s2)
}
ols <- lm(f, areas, weights = BIR74)
write_json(list(
  ols = list(params = unname(coef(ols)), bse = unname(sqrt(diag(vcov(ols)))),
             llf = as.numeric(logLik(ols)), sigma2 = sigma(ols)^2),
  error = spatial(FALSE), durbin_error = spatial(TRUE)
), "tests/reference/case_weights.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)

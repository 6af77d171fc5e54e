# The job of `geospatreg analyze` in R, with its answer as JSON: Rscript analyze.R FILE
suppressMessages({library(sf); library(spdep); library(spatialreg)})
areas <- st_read(commandArgs(TRUE)[1], quiet = TRUE)
w <- nb2listw(poly2nb(areas))
formula <- y ~ x1 + x2 + x3 + x4
fits <- suppressWarnings(list(
  ols = lm(formula, areas),
  lag = lagsarlm(formula, areas, w, method = "Matrix"),
  error = errorsarlm(formula, areas, w, method = "Matrix"),
  sac = sacsarlm(formula, areas, w, method = "Matrix"),
  durbin = lagsarlm(formula, areas, w, Durbin = TRUE, method = "Matrix")
))
traces <- trW(as(w, "CsparseMatrix"), type = "MC")
# The draws fail where the numerical Hessian is not positive definite, which depends on the BLAS.
for (name in c("lag", "sac", "durbin")) try(impacts(fits[[name]], tr = traces, R = 200))

draw <- function(layer, field, name) {
  png(paste0(name, ".png"), 1500, 1500)
  plot(layer[field], lwd = 0.1)
  invisible(dev.off())
}
areas$p <- localmoran(areas$y, w)[, 5]
draw(areas, "y", "response")
draw(areas, "p", "clusters")
for (name in names(fits)) {
  areas$resid <- residuals(fits[[name]])
  areas$p <- localmoran(areas$resid, w)[, 5]
  draw(areas, "resid", name)
  st_write(areas, "results.gpkg", name, quiet = TRUE)
}
cat(sprintf('{"answer": [%s]}\n', paste(sprintf("%.12g", c(fits$lag$coefficients, fits$lag$rho)), collapse = ", ")))

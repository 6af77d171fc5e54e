# Time one fit in R, and print its seconds and answer as JSON: Rscript contenders.R JOB FILE
suppressMessages({library(sf); library(spdep); library(spatialreg)})
args <- commandArgs(TRUE)
areas <- st_read(args[2], quiet = TRUE)
if (startsWith(args[1], "band_")) {
  centers <- st_coordinates(st_centroid(st_geometry(areas)))
  w <- nb2listw(dnearneigh(centers, 0, as.numeric(substring(args[1], 6))))
} else {
  w <- nb2listw(poly2nb(areas))
}
table <- st_drop_geometry(areas)
fit <- switch(args[1], error = errorsarlm, sac = sacsarlm, lagsarlm)

times <- c()
while (length(times) < (if (args[1] == "whole") 1 else 3) && sum(times) < 5) {
  times <- c(times, system.time(
    model <- suppressWarnings(fit(y ~ x1 + x2 + x3 + x4, table, w, method = "Matrix"))
  )[["elapsed"]])
}
answer <- c(model$coefficients, model$rho, model$lambda, model$LL)
cat(sprintf('{"seconds": %f, "answer": [%s]}\n', median(times), paste(sprintf("%.12g", answer), collapse = ", ")))

# Writes rates.json: tests of rates, local statistics, and the two limits of the count model.
# From the repository's root:
#   Rscript tests/reference/rates.R
suppressMessages({library(sf); library(spdep); library(glmmTMB); library(mgcv); library(jsonlite)})
nc <- st_set_crs(st_read("data/nc_sids.gpkg", quiet = TRUE), NA)
nb <- poly2nb(nc)
w <- nb2listw(nb)
d <- data.frame(y = nc$SID74, m = nc$BIR74, x = nc$NWBIR74 / nc$BIR74, id = factor(seq_along(nb)))
rate <- d$y / d$m
eb <- EBImoran.mc(d$y, d$m, w, nsim = 9)
plain <- function(fit) list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))),
                            llf = as.numeric(logLik(fit)),
                            dispersion = sum(resid(fit, "pearson")^2) / df.residual(fit))
mixed <- function(fit) list(params = unname(fixef(fit)$cond), llf = as.numeric(logLik(fit)),
                            sigma = unname(attr(VarCorr(fit)$cond$id, "stddev")))
tight <- glm.control(epsilon = 1e-13)
# mgcv refuses more coefficients than rows, so each row is split in two.
halves <- rbind(transform(d, y = y %/% 2, m = m / 2), transform(d, y = y - y %/% 2, m = m / 2))
field <- gam(y ~ x + s(id, bs = "mrf", xt = list(nb = setNames(unclass(nb), levels(d$id)))),
             offset = log(m), family = poisson, data = halves, method = "REML")
write_json(list(
  eb_moran = unname(eb$statistic),
  eb_local = unname(localmoran(eb$z, w)[, "Ii"]),
  smooth = EBest(d$y, d$m)$estmm,
  smooth_local = EBlocal(d$y, d$m, nb, geoda = TRUE)$est,
  g_star = as.numeric(localG(rate, nb2listw(include.self(nb), style = "B"))),
  local_geary = as.numeric(localC(rate, w)),
  bivariate = moran_bv(rate, d$x, w, nsim = 9)$t0,
  local_bivariate = unname(localmoran_bv(rate, d$x, w, nsim = 9)[, 1]),
  glm_poisson = plain(glm(y ~ x + offset(log(m)), poisson, d, control = tight)),
  glm_binomial = plain(glm(cbind(y, m - y) ~ x, binomial, d, control = tight)),
  independent_poisson = mixed(glmmTMB(y ~ x + offset(log(m)) + (1 | id), d, family = poisson)),
  independent_binomial = mixed(glmmTMB(cbind(y, m - y) ~ x + (1 | id), d, family = binomial)),
  intrinsic = list(slope = unname(coef(field)["x"]), se = sqrt(vcov(field)["x", "x"]))
), "tests/reference/rates.json", digits = 10, auto_unbox = TRUE)

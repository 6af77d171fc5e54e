# Writes spatialreg.json, the reference values of the tests. From the repository's root:
#   Rscript tests/reference/spatialreg.R
# R builds its own weights from the geometry. Every layer is taken as planar.
suppressMessages({library(sf); library(spdep); library(spatialreg); library(jsonlite)})
invisible(spdep::set.ZeroPolicyOption(TRUE))
invisible(spatialreg::set.ZeroPolicyOption(TRUE))

layers <- list(
  columbus = list(formula = "CRIME ~ INC + HOVAL", y = "CRIME", classes = "CP", reach = 0.35),
  eire = list(formula = "A ~ towns + pale", y = "OWNCONS", classes = "pale", reach = 50),
  nc_sids = list(formula = "sqrt(SID74) ~ log(BIR74) + NWBIR74", y = "SID79", classes = "L_id",
                 reach = 0.36),
  boston = list(formula = "log(CMEDV) ~ CRIM + RM + log(LSTAT) + NOX", y = "CMEDV",
                classes = "RAD", reach = 0.035)
)

all_weights <- function(areas, reach) {
  shapes <- st_geometry(areas)
  centers <- st_coordinates(st_centroid(shapes))
  queen <- poly2nb(shapes)
  rims <- st_boundary(shapes)
  pieces <- st_intersection(st_sf(i = seq_along(rims), rims), st_sf(j = seq_along(rims), rims))
  lengths <- matrix(0, length(rims), length(rims))
  lengths[cbind(pieces$i, pieces$j)] <- st_length(pieces)
  diag(lengths) <- 0
  list(
    queen = nb2listw(queen, style = "W"),
    binary = nb2listw(queen, style = "B"),
    border = mat2listw(lengths, style = "W"),
    knn = nb2listw(knn2nb(knearneigh(centers, 4)), style = "W"),
    islands = nb2listw(dnearneigh(centers, 0, reach), style = "W")
  )
}

moments <- function(test) c(unname(test$estimate), unname(test$statistic))
chi_square <- function(test) unname(c(test$statistic, test$parameter, test$p.value))

autocorrelation <- function(areas, spec, w) {
  y <- areas[[spec$y]]
  classes <- factor(areas[[spec$classes]])
  ols <- lm(as.formula(spec$formula), areas)
  joins <- joincount.multi(classes, w, zero.policy = TRUE)
  found <- list(
    links = sum(card(w$neighbours)), islands = sum(card(w$neighbours) == 0),
    moran = moments(moran.test(y, w)),
    moran_normal = moments(moran.test(y, w, randomisation = FALSE)),
    moran_ranks = moments(moran.test(rank(y), w)),
    geary = moments(geary.test(y, w)),
    geary_normal = moments(geary.test(y, w, randomisation = FALSE)),
    joins = setNames(lapply(seq_len(nrow(joins)), function(i) unname(joins[i, ])), rownames(joins)),
    local = head(unname(localmoran(y, w)[, "Ii"]), 12),
    residual = moments(lm.morantest(ols, w)),
    lm = lapply(lm.LMtests(ols, w, test = "all"), chi_square)
  )
  if (nrow(areas) <= 100 && found$islands == 0) {
    found$residual_exact <- lm.morantest.exact(ols, w, alternative = "greater")$p.value
  }
  found
}

describe <- function(model, w) {
  spatial <- c(model$rho, model$lambda)
  found <- list(
    params = unname(c(model$coefficients, spatial)),
    bse = unname(c(model$rest.se, model$rho.se, model$lambda.se)),
    sigma2 = model$s2, llf = c(logLik(model)), aic = AIC(model),
    resid = head(unname(residuals(model)), 5),
    lr = chi_square(LR1.Sarlm(model)), breusch_pagan = chi_square(bptest.Sarlm(model))
  )
  if (model$type %in% c("lag", "mixed")) found$lm_error <- c(model$LMtest)
  if (model$type == "error") {
    found$hausman_as_shipped <- chi_square(Hausman.test(model))
    # Version 1.2-6 leaves a transpose out of OLS's covariance, which is then not symmetric and
    # can give a negative statistic. That matters only where W is not symmetric.
    spread <- solve(diag(nrow(model$X)) - model$lambda * t(listw2mat(w)), model$X)
    model$Hcov <- structure(crossprod(spread %*% solve(crossprod(model$X), tol = 1e-30)), method = "eigen")
    found$hausman <- chi_square(Hausman.test(model, tol = 1e-30))
  }
  # spatialreg's impacts assume that rows sum to one.
  if (model$type != "error" && w$style == "W" && all(card(w$neighbours) > 0)) {
    found$impacts <- lapply(unclass(impacts(model, listw = w))[c("direct", "indirect", "total")], c)
  }
  found
}

least_squares <- function(model) {
  table <- coef(summary(model))
  list(params = unname(table[, 1]), bse = unname(table[, 2]), pvalues = unname(table[, 4]),
       llf = c(logLik(model)), aic = AIC(model), bic = BIC(model))
}

models <- function(areas, spec, w, other) {
  f <- as.formula(spec$formula)
  tight <- list(tol.opt = 1e-14)
  error <- errorsarlm(f, areas, w, method = "eigen", control = tight, tol.solve = 1e-30)
  durbin <- lagsarlm(f, areas, w, Durbin = TRUE, method = "eigen", control = tight, tol.solve = 1e-30)
  bounds <- function(w) {
    values <- eigenw(w)
    (1 - 1e-6) / range(Re(values[abs(Im(values)) < 1e-9]))
  }
  sac <- function(w2) {
    sacsarlm(f, areas, w, listw2 = w2, method = "eigen", tol.solve = 1e-30,
             interval1 = bounds(w), interval2 = bounds(if (is.null(w2)) w else w2),
             control = list(npars = 4L, opt_control = list(rel.tol = 1e-14, x.tol = 1e-12, sing.tol = 1e-20)))
  }
  found <- list(
    ols = least_squares(lm(f, areas)),
    slx = least_squares(lmSLX(f, areas, w)),
    lag = describe(lagsarlm(f, areas, w, method = "eigen", control = tight, tol.solve = 1e-30), w),
    error = describe(error, w),
    durbin = describe(durbin, w),
    durbin_error = describe(errorsarlm(f, areas, w, Durbin = TRUE, method = "eigen",
                                       control = tight, tol.solve = 1e-30), w),
    sac = describe(sac(NULL), w),
    sac_two = describe(sac(other), w)
  )
  found$error$common_factor <- found$durbin$common_factor <- chi_square(LR.Sarlm(durbin, error))
  totals <- if (w$style == "B") rep(1, nrow(areas)) else attr(w$weights, "comp")$d
  if (is.symmetric.nb(w$neighbours, force = TRUE) && all(card(w$neighbours) > 0)) {
    # Once rows are scaled by the root of D, the precision D - lambda S becomes I - lambda M.
    m <- listw2mat(w) * sqrt(outer(totals, totals, "/"))
    scaled <- list(y = sqrt(totals) * model.response(model.frame(f, areas)),
                   x = sqrt(totals) * model.matrix(f, areas))
    car <- spautolm(y ~ 0 + x, scaled, mat2listw((m + t(m)) / 2), family = "CAR", method = "eigen",
                    control = tight)
    found$car <- list(params = unname(c(car$fit$coefficients, car$lambda)),
                      bse = unname(sqrt(diag(car$fit$imat) * car$fit$s2)),
                      sigma2 = car$fit$s2, llf = c(car$LL) + sum(log(totals)) / 2)
  }
  found
}

result <- list(versions = list(R = as.character(getRversion()),
                               spdep = as.character(packageVersion("spdep")),
                               spatialreg = as.character(packageVersion("spatialreg"))))
for (name in names(layers)) {
  spec <- layers[[name]]
  areas <- st_set_crs(st_read(file.path("data", paste0(name, ".gpkg")), quiet = TRUE), NA)
  weights <- suppressWarnings(all_weights(areas, spec$reach))
  table <- st_drop_geometry(areas)
  for (kind in names(weights)) {
    other <- weights[[if (kind == "knn") "queen" else "knn"]]
    spec[[kind]] <- suppressWarnings(c(autocorrelation(table, spec, weights[[kind]]),
                                       models(table, spec, weights[[kind]], other)))
  }
  orders <- sp.correlogram(weights$queen$neighbours, table[[spec$y]], 3, method = "I", zero.policy = TRUE)
  spec$correlogram <- unname(orders$res)
  result[[name]] <- spec
}
write_json(result, "tests/reference/spatialreg.json", digits = I(12), auto_unbox = TRUE)

# Writes formulas.json: what R's lm() makes of each formula. From the repository's root:
#   Rscript tests/reference/formulas.R
suppressMessages({library(sf); library(splines); library(jsonlite)})
d <- st_drop_geometry(st_read("data/columbus.gpkg", quiet = TRUE))
i <- seq_len(nrow(d)) - 1
d <- data.frame(
  y = d$CRIME, z = d$OPEN + 1, a = d$INC, b = d$HOVAL, c = d$DISCBD,
  zone = c("rural", "town", "urban")[i %% 3 + 1], state = c("06", "32", "41", "53")[i %% 4 + 1],
  k = i %% 5, flag = i %% 7 < 3, big = 50000 + 1000 * i,
  cases = ifelse(i %% 10 == 0, 0, i %% 6), pop = ifelse(i %% 10 == 0, 0, 100 + 3 * i)
)

# Each is a formula for both programs, or else R's spelling and then ours.
formulas <- list(
  "y ~ a + b", "y ~ 1", "y ~ a - 1", "y ~ 0 + a", "y ~ -1 + a + b", "y ~ a + 0", "y ~ a + b - b",
  "y ~ a - b", "y ~ a * b", "y ~ a:b", "y ~ a * b - a:b", "y ~ a * b * c - a:b:c", "y ~ a:a",
  "y ~ (a + b + c)^2", "y ~ (a + b)^2 - a", "y ~ (a + b):c", "y ~ (a + b) * zone", "y ~ a^2",
  "y ~ a / b", "y ~ zone / a", "y ~ a + b %in% zone", "y ~ a + b + c - (b + c)", "y ~ a + a",
  "y ~ zone", "y ~ 0 + zone", "y ~ a * zone", "y ~ a:zone", "y ~ zone + state", "y ~ zone * state",
  "y ~ 0 + zone:state", "y ~ a + state", "y ~ k", "y ~ flag", "y ~ 0 + flag", "y ~ a:flag",
  "y ~ a * flag", "y ~ a + a:flag", "y ~ 0 + zone + flag", "y ~ flag / a", "y ~ b:I(a > 14)",
  "y - z ~ a", "y + z ~ a", "y / z ~ a", "y * z ~ a", "log(y) - log(z) ~ a", "y / 1000 ~ a",
  "100 * (y - z) / z ~ a", "y^2 ~ a", "-y^2 ~ a", "1 / z ~ a", "(y - z) ~ a", "y - 1 ~ a",
  "y > 30 ~ a", "I(y - z) ~ a", "log(y / z) ~ a", "sqrt(y) ~ log(a) + log10(b)",
  "log(y + 1) ~ log1p(a) + exp(-c)", "y ~ log(a, 2)", "y ~ log(a, base = 10)", "y ~ abs(a - 14)",
  "y ~ I(a / b)", "y ~ I(a / (a + b))", "y ~ a + I(a**2)", "y ~ I(a * b) + I(-c)", "y ~ asinh(a)",
  "y ~ poly(a, 3)", "y ~ scale(a) * scale(b)", "y ~ bs(a, df = 5)", "y ~ round(a)",
  "y ~ I(a > 14)", "y ~ I(zone == 'urban')", "y ~ I((a > 14) & (b > 30))", "y ~ I(k != 2):a",
  "y ~ a + I(cases / pop > 0.01)", "y ~ I((cases / pop > 0.01) & (a > 14))", "y ~ I(cases / pop)",
  "y ~ I((cases / pop > 0.01) | (a > 14))", "y ~ I(big * big)", "y ~ log(a) / b",
  c("y ~ factor(k)", "y ~ C(k)"), c("y ~ a * factor(k)", "y ~ a * C(k)"),
  c("y ~ relevel(factor(zone), 'town')", "y ~ C(zone, Treatment('town'))"),
  c("y ~ ifelse(zone == 'urban', big^2, 0)", "y ~ np.where(zone == 'urban', big**2, 0)"),
  c("y ~ ifelse(cases / pop > 0.01, a, b)", "y ~ np.where(cases / pop > 0.01, a, b)"),
  c("y ~ ifelse(pop > 0, cases / pop > 0.01, 0)", "y ~ np.where(pop > 0, cases / pop > 0.01, 0)"),
  c("y ~ factor(cases / pop > 0.01)", "y ~ C(cases / pop > 0.01)"),
  c("y ~ I(state %in% c('06', '41'))", "y ~ I(state.isin(['06', '41']))"),
  c("y ~ I(10^c)", "y ~ exp10(c)"), c("y ~ I(a - mean(a))", "y ~ center(a)"),
  c("y ~ I((a > 14) + (b > 30))", "y ~ I(1 * (a > 14) + 1 * (b > 30))"),
  "y ~ a + I(a^2)", "y ~ factor(k)", "y ~ .", "y ~ a + offset(b)", "y ~ ifelse(a > 14, 1, 0)",
  "y ~ I((a > 14) + (b > 30))", "y ~ I(a > 14 & b > 30)", "y ~ I(-(a > 14))", "y ~ I(k == '2')",
  "y ~ I(state == 32)", "y ~ I(a - mean(a))", "y ~ pmax(a, 14)", "y ~ ns(a, 3)", "y ~ cut(a, 3)",
  "y ~ poly(a, 2, raw = TRUE)", "y ~ I(k %in% c(1, 2))", "y ~ as.numeric(flag)"
)

results <- lapply(formulas, function(spellings) {
  model <- lm(as.formula(spellings[1]), d)
  list(formula = spellings[length(spellings)], n = nobs(model), rank = model$rank,
       llf = as.numeric(logLik(model)), first_fitted = unname(fitted(model)[1:2]),
       last_coefficient = unname(tail(coef(model), 1)))
})
lines <- sapply(results, toJSON, auto_unbox = TRUE, digits = 12, na = "null")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "tests/reference/formulas.json")

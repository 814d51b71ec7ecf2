# Prints survival_expected.json, from R's survival and cmprsk packages. From the root of the repository:
#   Rscript tests/data/survival_expected.R > tests/data/survival_expected.json
library(survival)

read <- function(name) read.csv(file.path("jaxpresmooth/datasets", paste0(name, ".csv")))
json <- function(x) {
  if (is.list(x)) {
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  }
  paste0("[", paste(ifelse(is.finite(x), sprintf("%.15g", x), "null"), collapse = ", "), "]")
}

alloauto <- transform(read("alloauto"), event = delta)
pbc <- transform(read("pbc"), event = as.numeric(status == 2), old = age > 55)
channing <- subset(read("channing"), entry < time)
sets <- list(
  alloauto = alloauto, pbc = pbc, stanford_heart = read("stanford_heart"),
  aarset = transform(read("aarset"), event = 1), channing = channing,
  pbc_weighted = transform(pbc, weight = age / 50),
  channing_weighted = transform(channing, weight = entry / 900)
)

curves <- function(d) {
  y <- if (is.null(d$entry)) Surv(d$time, d$event) else Surv(d$entry, d$time, d$event)
  fit <- function(scale) {
    if (is.null(d$weight)) return(survfit(y ~ 1, conf.type = scale))
    survfit(y ~ 1, weights = d$weight, id = seq_len(nrow(d)), robust = TRUE, conf.type = scale)
  }
  km <- fit("log-log")
  rows <- unique(round(seq(1, length(km$time), length.out = 20)))
  limits <- function(scale) with(fit(scale), list(lower = lower[rows], upper = upper[rows]))
  horizon <- unname(quantile(d$time, 0.8))
  list(
    time = km$time[rows], survival = km$surv[rows], cumulative_hazard = km$cumhaz[rows],
    survival_error = (km$std.err * if (km$logse) km$surv else 1)[rows],
    cumulative_hazard_error = km$std.chaz[rows],
    limits = list(
      `log-log` = limits("log-log"), log = limits("log"), logit = limits("logit"),
      linear = limits("plain")
    ),
    quartiles = quantile(km, c(0.25, 0.5, 0.75)), horizon = horizon,
    mean = summary(km, rmean = horizon)$table[c("rmean", "se(rmean)")]
  )
}

test <- function(formula, d, rho = 0) {
  found <- survdiff(formula, d, rho = rho)
  list(
    statistic = found$chisq, p_value = found$pvalue, observed = rowSums(as.matrix(found$obs)),
    expected = rowSums(as.matrix(found$exp))
  )
}
thirds <- function(d) transform(d, third = (seq_len(nrow(d)) - 1) %% 3)
# survdiff takes no late entry. The score test of the exact partial likelihood is the same test.
late <- coxph(Surv(entry, time, event) ~ factor(gender), channing, ties = "exact", iter.max = 0)
# With sampling weights it is the robust score test.
weighted <- coxph(
  Surv(time, event) ~ sex + strata(old), sets$pbc_weighted,
  weights = weight, ties = "breslow", robust = TRUE
)

incidence <- function(d) {
  outcome <- factor(d$status)
  y <- if (is.null(d$entry)) Surv(d$time, outcome) else Surv(d$entry, d$time, outcome)
  fit <- survfit(y ~ 1, weights = d$weight, id = seq_len(nrow(d)))
  rows <- unique(round(seq(1, length(fit$time), length.out = 20)))
  state <- function(k) list(value = fit$pstate[rows, k], error = fit$std.err[rows, k])
  list(time = fit$time[rows], `1` = state(2), `2` = state(3), survival = state(1))
}
from_start <- function(sex, start) {
  fit <- survfit(Surv(entry, time, event) ~ 1, subset(channing, gender == sex), start.time = start)
  found <- summary(fit, times = seq(900, 1100, 50))
  list(time = found$time, value = found$surv, error = found$std.err)
}

pseudo_values <- function(d) {
  rows <- seq(1, nrow(d), by = 20)
  at <- c(1000, 2690)
  km <- survfit(Surv(time, status == 2) ~ 1, d)
  aj <- survfit(Surv(time, factor(status)) ~ 1, d)
  list(
    row = rows - 1, at = at, survival = t(pseudo(km, at)[rows, ]),
    cumulative_hazard = t(pseudo(km, at, type = "cumhaz")[rows, ]),
    mean = t(pseudo(km, at, type = "rmst")[rows, ]), incidence = t(pseudo(aj, at)[rows, , 3]),
    time_lost = t(pseudo(aj, at, type = "sojourn")[rows, , 3])
  )
}
# In whole years, events and censorings are heavily tied.
years <- transform(pbc, time = ceiling(time / 365))
d <- pbc # `pseudo` evaluates its fit's call again, here

# Patients in 40 sites, each cut into up to three rows. In `repeats`, rows can end in an event too.
sites <- transform(pbc, site = (seq_along(time) - 1) %% 40, id = seq_along(time), entry = 0)
visits <- do.call(rbind, Map(function(from, to) {
  transform(subset(sites, time > from), entry = from, time = pmin(time, to), status = status * (time <= to))
}, c(0, 700, 2000), c(700, 2000, Inf)))
visits$again <- visits$status == 2 | (visits$age > 55 & visits$time %in% c(700, 2000))
robust <- function(formula, by_site, weight = rep(1, nrow(visits))) {
  d <- cbind(visits, w = weight, unit = if (by_site) visits$site else visits$id)
  fit <- survfit(formula, d, weights = w, id = id, cluster = unit, robust = TRUE)
  rows <- findInterval(c(500, 700, 1500, 3000, 4000), fit$time)
  list(
    survival = (fit$std.err * if (fit$logse) fit$surv else 1)[rows], mean = fit$cumhaz[rows],
    cumulative_hazard = fit$std.chaz[rows]
  )
}
# For several states, survival 3.5-3 ignores `cluster`. So its estimate is differentiated here.
site_slope <- function(k, step = 1e-4) {
  value <- function(h) {
    fit <- survfit(Surv(time, factor(status)) ~ 1, sites, weights = 1 + h * (site == k), se.fit = FALSE)
    fit$pstate[findInterval(c(500, 700, 1500, 3000, 4000), fit$time), 3]
  }
  (value(step) - value(-step)) / (2 * step)
}
death <- Surv(entry, time, status == 2) ~ 1
robust_test <- coxph(
  Surv(entry, time, again) ~ factor(id %% 3) + strata(sex), visits, cluster = site, ties = "breslow"
)
gray <- function(d, ...) cmprsk::cuminc(d$time, d$status, (seq_along(d$time) - 1) %% 3, ...)$Tests[, 1]

cat(json(list(
  robust = list(
    id = robust(death, FALSE), site = robust(death, TRUE), weighted = robust(death, TRUE, visits$age / 50),
    incidence = sqrt(rowSums(sapply(0:39, site_slope)^2)),
    repeats = robust(Surv(entry, time, again) ~ 1, FALSE), statistic = robust_test$rscore
  ),
  gray = list(
    days = gray(pbc), years = gray(years), strata = gray(years, strata = years$sex, rho = 1),
    negative = gray(pbc, rho = -0.5)
  ),
  pseudo = pseudo_values(d),
  censoring_weights = t(rttright(Surv(time, event) ~ 1, years, times = c(4, 7.5))[1:40, ]),
  incidence = list(
    pbc = incidence(pbc), pbc_weighted = incidence(sets$pbc_weighted),
    pbc_late = incidence(transform(pbc, entry = floor(time * ((seq_along(time) - 1) %% 3) / 3)))
  ),
  # A man dies at exactly 869 months.
  start = list(`1` = from_start(1, 869), `2` = from_start(2, 869)),
  curves = lapply(sets, curves),
  tests = list(
    alloauto = test(Surv(time, event) ~ type, alloauto),
    alloauto_rho = test(Surv(time, event) ~ type, alloauto, rho = 1),
    pbc = test(Surv(time, event) ~ sex + old, pbc),
    pbc_strata = test(Surv(time, event) ~ sex + strata(old), pbc, rho = 0.5),
    stanford_heart = test(Surv(time, event) ~ third, thirds(sets$stanford_heart)),
    aarset = test(Surv(time, event) ~ third, thirds(sets$aarset)),
    channing = list(statistic = late$score),
    pbc_weighted = list(statistic = weighted$rscore)
  )
)), "\n")

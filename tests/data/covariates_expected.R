# Prints covariates_expected.json, from R's survival. From the root of the repository:
#   Rscript tests/data/covariates_expected.R > tests/data/covariates_expected.json
library(survival)

json <- function(x) {
  if (is.list(x)) {
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  }
  paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
}

# Whole quarters give many ties. tests/cases.py has the same columns.
d <- subset(read.csv("jaxpresmooth/datasets/colon.csv"), !is.na(nodes))
d$row <- seq_len(nrow(d)) - 1
d <- transform(d, time = ceiling(days / 91), stratum = row %% 4, site = row %/% 9, one = 1)
d <- transform(d, entry = floor(time * (row %% 3) / 3), count = 1 + row %% 5, share = age / 50)

case <- function(late, weight, stratified, ties, robust = FALSE, unit = "row") {
  d <- transform(d, w = d[[weight]], s = stratum, from = entry * late, unit = d[[unit]])
  model <- Surv(from, time, died) ~ treatment + age + nodes
  if (stratified) model <- update(model, . ~ . + strata(s))
  exact <- coxph.control(eps = 1e-14, toler.chol = 1e-15)
  fit <- coxph(model, d, weights = w, ties = ties, id = unit, robust = robust, control = exact, model = TRUE)
  curve <- function(i) summary(survfit(fit, d[i, ], ctype = 1, se.fit = FALSE), c(2, 8, 20))$surv
  list(
    coefficients = unname(coef(fit)), covariance = c(vcov(fit)), likelihood = fit$loglik[2],
    curves = c(sapply(1:5, curve))
  )
}
within <- function(y, ...) concordance(y ~ nodes + strata(stratum), d, reverse = TRUE, ...)$concordance
cat(json(list(
  plain = case(FALSE, "one", FALSE, "efron"),
  breslow = case(FALSE, "one", FALSE, "breslow"),
  late = case(TRUE, "one", TRUE, "efron"),
  counts = case(TRUE, "count", TRUE, "efron"),
  sampled = case(TRUE, "share", TRUE, "efron", TRUE),
  clustered = case(TRUE, "share", TRUE, "breslow", TRUE, "site"),
  concordance = with(d, c(
    within(Surv(time, died)), within(Surv(entry, time, died)), within(Surv(time, died), timewt = "n/G2")
  ))
)), "\n")

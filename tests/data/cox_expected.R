# Prints cox_expected.json, from R's survival. From the root of the repository:
#   Rscript tests/data/cox_expected.R > tests/data/cox_expected.json
library(survival)

json <- function(x) {
  if (is.list(x)) {
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  }
  paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
}

# Whole quarters give many ties, and whole years of age tie the risks.
d <- read.csv("jaxpresmooth/datasets/colon.csv")
row <- seq_len(nrow(d)) - 1
d <- transform(d, time = ceiling(days / 91), risk = age / 20, stratum = row %% 4, site = row %/% 9)
d <- transform(d, entry = floor(time * (row %% 3) / 3), count = 1 + row %% 5, share = age / 50)

case <- function(late, weight, stratified, ties, clustered = FALSE) {
  y <- if (late) Surv(d$entry, d$time, d$died) else Surv(d$time, d$died)
  w <- if (is.null(weight)) rep(1, nrow(d)) else d[[weight]]
  s <- d$stratum * stratified
  exact <- coxph.control(eps = 1e-14, toler.chol = 1e-15)
  fit <- if (clustered) {
    coxph(y ~ treatment + strata(s), d, weights = w, ties = ties, cluster = site, control = exact)
  } else {
    coxph(y ~ treatment + strata(s), d, weights = w, ties = ties, id = row, control = exact)
  }
  list(
    likelihood = coxph(y ~ risk + strata(s), d, weights = w, ties = ties, init = 1, iter.max = 0, robust = FALSE)$loglik[1],
    harrell = concordance(y ~ risk, d, weights = w, reverse = TRUE)$concordance,
    log_ratios = unname(coef(fit)), errors = sqrt(diag(vcov(fit)))
  )
}
uno <- function(...) concordance(Surv(time, died) ~ risk, d, reverse = TRUE, timewt = "n/G2", ...)$concordance
cat(json(list(
  plain = case(FALSE, NULL, FALSE, "efron"),
  breslow = case(FALSE, NULL, FALSE, "breslow"),
  counts = case(FALSE, "count", TRUE, "efron"),
  late = case(TRUE, NULL, FALSE, "efron"),
  sampled = case(TRUE, "share", TRUE, "efron"),
  clustered = case(TRUE, "share", TRUE, "breslow", TRUE),
  uno = c(uno(), uno(ymax = 24), concordance(Surv(time, died) ~ risk, d, weights = share, reverse = TRUE, timewt = "n/G2")$concordance)
)), "\n")

# Prints states_expected.json, from R's survival. From the root of the repository:
#   Rscript tests/data/states_expected.R > tests/data/states_expected.json
library(survival)

json <- function(x) {
  if (is.list(x)) {
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  }
  paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
}

# The curves of those in a state at a time: by the landmark, or from all stays.
curves <- function(d, from, start, at, markov = FALSE) {
  if (!markov) d <- d[d$id %in% d$id[d$from == from & d$entry <= start & d$time > start], ]
  d <- transform(d[d$time > start, ], entry = pmax(entry, start))
  # One more subject is alone at risk at first, so that all start in the one state.
  if (markov) d <- rbind(d, transform(d[1, ], id = -1, entry = start - 1, time = start - 0.5, from = from, to = 0))
  fit <- survfit(
    Surv(entry, time, factor(to, 0:3)) ~ 1, d, id = id, istate = factor(from, 1:3), weights = weight,
    p0 = if (markov) as.numeric(1:3 == from)
  )
  found <- summary(fit, times = at, extend = TRUE)
  list(value = t(found$pstate), error = t(found$std.err))
}

# States count from 1 here, and 0 is censoring.
colon <- read.csv("jaxpresmooth/datasets/colon.csv")
colon <- transform(colon, id = seq_along(days), weight = 1, ill = recurred & (recurrence_days < days | !died))
stays <- rbind(
  with(colon, data.frame(id, weight, age, entry = 0, time = recurrence_days, from = 1, to = ifelse(ill, 2, 3 * died))),
  with(subset(colon, ill & recurrence_days < days), data.frame(id, weight, age, entry = recurrence_days, time = days, from = 2, to = 3 * died))
)
at <- c(500, 1825, 3000)

set.seed(1)
recovery <- do.call(rbind, lapply(1:60, function(id) {
  rows <- NULL
  state <- 1
  time <- 0
  end <- sample(10:40, 1)
  while (state < 3 && time < end) {
    stop <- min(time + 1 + rgeom(1, 0.15), end)
    to <- if (stop == end) 0 else if (runif(1) < 0.15 * state) 3 else 3 - state
    rows <- rbind(rows, data.frame(id, weight = 1, entry = time, time = stop, from = state, to))
    state <- if (to > 0) to else state
    time <- stop
  }
  rows
}))
cat(json(list(
  well = curves(stays, 1, 0, at), landmark = curves(stays, 1, 365, at), ill = curves(stays, 2, 365, at),
  markov = curves(stays, 1, 365, at, TRUE), weighted = curves(transform(stays, weight = age / 50), 1, 365, at),
  recovery = as.list(recovery), recovered = curves(recovery, 1, 0, c(5, 12, 30)),
  relapsed = curves(recovery, 2, 8, c(12, 20, 30))
)), "\n")

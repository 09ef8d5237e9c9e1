# What msm says of the heart transplants, with no covariates: a row for each number, as in prognosis.csv.
visits <- read.csv(commandArgs(trailingOnly = TRUE)[1])
suppressMessages(library(msm))
set.seed(1)
start <- 0.1 * rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)
fit <- msm(state ~ years, subject = PTNUM, data = visits, qmatrix = start, deathexact = 4,
           control = list(fnscale = 4000, reltol = 1e-12))
states <- c("well", "mild", "severe", "dead")
rows <- function(measure, after, estimate, lower = NA, upper = NA) {
  data.frame(measure, state = states[seq_along(estimate)], after, estimate, lower, upper)
}
stays <- sojourn.msm(fit)
chances <- pmatrix.msm(fit, t = 10, ci = "normal", B = 4000)
years <- totlos.msm(fit, tot = 10)
counts <- prevalence.msm(fit, times = c(0, 10))
write.csv(row.names = FALSE, rbind(
  rows("mean stay", NA, stays$estimates, stays$L, stays$U),
  rows("chance", 10, chances$estimates[1, ], chances$L[1, ], chances$U[1, ]),
  rows("time in state", 10, years[1:3]),
  rows("time in state", NA, totlos.msm(fit)[1:3]),
  rows("observed", 10, counts$Observed[2, 1:4]),
  rows("expected", 10, counts$Expected[2, 1:4])
))

# Fit a cohort of cohorts.py with msm. Prints the CPU seconds, -2 log L, and the fifteen hazard ratios.
visits <- read.csv(commandArgs(trailingOnly = TRUE)[1])
suppressMessages(library(msm))
columns <- c("age", "weight", "marker", "sex", "smoker")
spreads <- sapply(visits[columns], sd)
visits[columns] <- scale(visits[columns])  # which shortens its search
start <- 0.1 * rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)
kinds <- c(1, 2, 3, 1, 2, 3, 2)
has_unknown <- any(visits$state == 99)
seconds <- system.time(
  fit <- msm(
    state ~ years, subject = id, data = visits, qmatrix = start, deathexact = 4,
    covariates = reformulate(columns), constraint = setNames(rep(list(kinds), length(columns)), columns),
    censor = if (has_unknown) 99, censor.states = if (has_unknown) 1:3,
    control = list(fnscale = nrow(visits) / 5, maxit = 1000, reltol = 1e-10)
  )
)
log_ratios <- sapply(columns, function(name) fit$Qmatrices[[name]][cbind(c(1, 1, 2), c(2, 4, 1))] / spreads[[name]])
cat(format(c(seconds[["user.self"]] + seconds[["sys.self"]], fit$minus2loglik, exp(log_ratios)), digits = 12))

# One R contender in a process of its own: Rscript peers.R NAME CSV. See worker.py for the protocol,
# and settings.py for the values that the Python contenders share with these.

ages <- data.frame(age = c(3, 11, 19, 36, 55))
onsets <- c(0.2, 0.35, 0.5, 0.65, 0.8)
xs <- data.frame(x = c(0.1, 0.3, 0.5, 0.7, 0.9))
p_spline <- seropositive ~ s(age, bs = "ps", k = 20)

curve <- function(fit, at) {
  force(fit)
  function() list(answer = predict(fit, at))
}

# Each subject is unmarked up to the onset, and marked after it.
split_at_onset <- function(data) {
  marked <- !is.na(data$onset)
  data.frame(
    start = c(rep(0, nrow(data)), data$onset[marked]),
    stop = c(ifelse(marked, data$onset, data$time), data$time[marked]),
    event = c(data$event * !marked, data$event[marked]),
    marked = rep(0:1, c(nrow(data), sum(marked))),
    onset = c(rep(0.5, nrow(data)), data$onset[marked])
  )
}

# A curve in x that changes with time, on follow-up that is split into 50 intervals.
tensor_in_time <- function(data, fitter) {
  rows <- survSplit(Surv(time, event) ~ ., data, cut = (1:49) / 50, episode = "interval")
  rows$t <- (rows$interval - 0.5) / 50
  rows$log_time <- log(rows$t)
  rows$log_exposure <- log(rows$time - rows$tstart)
  fit <- fitter(event ~ s(log_time, bs = "cr") + s(x) + ti(x, t) + offset(log_exposure), rows)
  at <- expand.grid(x = c(0.1, 0.3, 0.7, 0.9), t = c(0.15, 0.5, 0.85), log_time = 0, log_exposure = 0)
  function() list(answer = predict(fit, at) - predict(fit, transform(at, x = 0.5)))
}

points <- cbind(xs, z = c(0.5, 0.9, 0.1, 0.7, 0.3), treated = c(0, 1, 0, 1, 0))
additive <- y ~ s(x) + s(z) + treated

additive_posterior <- function(family) function(data, run) {
  fit <- rstanarm::stan_gamm4(
    additive,
    family = family, data = data, seed = run, refresh = 0, chains = 2, iter = if (run) 2000 else 10
  )
  function() list(
    answer = colMeans(rstanarm::posterior_linpred(fit, newdata = points)),
    ess = min(apply(as.array(fit), 3, rstan::ess_bulk))
  )
}

contenders <- list(
  gam_gaussian = function(data, run) curve(gam(additive, gaussian, data, method = "REML"), points),
  gam_poisson = function(data, run) curve(gam(additive, poisson, data, method = "REML"), points),
  bam_gaussian = function(data, run) curve(bam(additive, gaussian, data, discrete = TRUE), points),
  bam_poisson = function(data, run) curve(bam(additive, poisson, data, discrete = TRUE), points),
  stan_gaussian = additive_posterior(gaussian),
  stan_poisson = additive_posterior(poisson),
  gam = function(data, run) {
    curve(gam(seropositive ~ s(age), binomial, data, method = "REML"), ages)
  },
  gam_p_spline = function(data, run) curve(gam(p_spline, binomial, data, method = "REML"), ages),
  gam_young = function(data, run) {
    curve(gam(p_spline, binomial, data, method = "REML"), data.frame(age = c(2, 5, 8, 12)))
  },
  gam_pooled = function(data, run) {
    data$group <- factor(data$group)
    fit <- gam(seropositive ~ s(age) + s(age, group, bs = "fs"), binomial, data, method = "REML")
    curve(fit, cbind(ages, group = factor(0:4)))
  },
  gamm = function(data, run) {
    curve(gamm(seropositive ~ s(age), family = binomial, data = data, verbosePQL = FALSE)$gam, ages)
  },
  bam = function(data, run) curve(bam(p_spline, binomial, data, discrete = TRUE), ages),
  stan_gamm4 = function(data, run) {
    counts <- aggregate(cbind(pos = seropositive, neg = 1 - seropositive) ~ age, data, sum)
    fit <- rstanarm::stan_gamm4(
      cbind(pos, neg) ~ s(age, bs = "ps", k = 20),
      family = binomial, data = counts, seed = run, refresh = 0,
      iter = if (run) 2000 else 10, cores = min(4, parallel::detectCores())
    )
    function() {
      draws <- rstanarm::posterior_linpred(fit)[, match(ages$age, counts$age)]
      list(answer = colMeans(draws), ess = min(apply(as.array(fit), 3, rstan::ess_bulk)))
    }
  },
  coxph = function(data, run) {
    rows <- split_at_onset(data)
    basis <- function(onset) {
      splines::bs(
        onset,
        knots = c(0.2, 0.3, 0.4, 0.5, 0.6, 0.8), intercept = TRUE,
        Boundary.knots = range(data$onset, na.rm = TRUE)
      )
    }
    columns <- basis(rows$onset) * rows$marked
    fit <- coxph(Surv(start, stop, event) ~ columns, rows, timefix = FALSE)
    function() list(answer = basis(onsets) %*% coef(fit))
  },
  cox_ph = function(data, run) {
    curve(gam(time ~ s(x), cox.ph, data, weights = event, method = "REML"), xs)
  },
  survfit = function(prepared, run) {
    at <- summary(survfit(prepared$fit, prepared$new, conf.type = "log-log"), 1826)
    function() list(answer = c(at$surv, at$lower, at$upper))
  },
  everyone = function(prepared, run) {
    curves <- survfit(prepared$fit, prepared$new, conf.type = "log-log")
    at <- summary(curves, median(prepared$new$time))
    function() list(answer = c(at$surv, at$lower, at$upper))
  },
  split_bam = function(data, run) {
    rows <- survSplit(
      Surv(start, stop, event) ~ ., split_at_onset(data),
      cut = (1:49) / 50, episode = "interval"
    )
    rows$log_time <- log((rows$interval - 0.5) / 50)
    rows$log_exposure <- log(rows$stop - rows$start)
    fit <- bam(
      event ~ s(log_time, bs = "cr") + s(onset, by = marked, bs = "ps") + offset(log_exposure),
      poisson, rows,
      discrete = TRUE
    )
    at <- function(marked) data.frame(onset = onsets, marked, log_time = 0, log_exposure = 0)
    function() list(answer = predict(fit, at(1)) - predict(fit, at(0)))
  },
  tensor_bam = function(data, run) {
    tensor_in_time(data, function(formula, rows) bam(formula, poisson, rows, discrete = TRUE))
  },
  tensor_gam = function(data, run) {
    data <- if (run) data else head(data, 300)
    tensor_in_time(data, function(formula, rows) gam(formula, poisson, rows, method = "REML"))
  },
  # The first-hitting likelihood as textbooks print it, under a general-purpose optimizer.
  nlminb = function(data, run) {
    x <- cbind(1, data$z, data$x1, data$x2)
    t <- data$time
    misfit <- function(b) {
      level <- exp(x %*% b[1:4])
      drift <- x %*% b[5:8]
      z <- (level - drift * t) / sqrt(t)
      survival <- pnorm(z) - exp(2 * level * drift) * pnorm(-(level + drift * t) / sqrt(t))
      -mean(ifelse(data$event, log(level / t^1.5) + dnorm(z, log = TRUE), log(survival)))
    }
    fit <- nlminb(c(0, 0, 0, 0, 1, 0, 0, 0), misfit)
    function() list(answer = -fit$objective * nrow(data))
  }
)

# What a contender is given in place of the data. It is made off the clock.
preparations <- list(
  everyone = function(data) list(fit = coxph(Surv(time, event) ~ ., data, model = TRUE), new = data),
  survfit = function(data) {
    formula <- Surv(rtime, recur) ~ age + meno + size + grade + log(nodes + 1) + hormon
    list(fit = coxph(formula, data[data$new == 0, ], model = TRUE), new = data[data$new == 1, ])
  }
)

arguments <- commandArgs(TRUE)
suppressMessages({
  library(mgcv)
  library(survival)
})
data <- read.csv(arguments[2])
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  run <- as.integer(line)
  rows <- if (run) data else head(data, 4000)
  if (arguments[1] %in% names(preparations)) rows <- preparations[[arguments[1]]](rows)
  invisible(gc())
  wall <- Sys.time()
  cpu <- system.time(outcome <- contenders[[arguments[1]]](rows, run), gcFirst = FALSE)
  wall <- as.numeric(Sys.time() - wall, units = "secs")
  fields <- sprintf('"wall": %.6f, "cpu": %.6f', wall, sum(cpu[-3], na.rm = TRUE))
  if (run) {
    found <- outcome()
    fields <- c(fields, sprintf('"answer": [%s]', toString(sprintf("%.17g", found$answer))))
    fields <- c(fields, sprintf('"ess": %.1f', found$ess))
  }
  rm(outcome)
  cat("\nRESULT {", toString(fields), "}\n", sep = "")
  flush(stdout())
}

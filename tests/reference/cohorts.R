# Writes cohorts.json: Rscript cohorts.R. Repeated events, validation and tv(s(x)).
suppressMessages({
  library(mgcv)
  library(survival)
  library(riskRegression)
})
found <- list()

# The mean count of infections in each arm of cgd. Efron's ties are ctype = 2.
for (ctype in 1:2) {
  curves <- survfit(Surv(tstart, tstop, status) ~ treat, cgd, id = id, ctype = ctype, robust = TRUE)
  arm <- rep(1:2, curves$strata)
  at <- unlist(lapply(1:2, function(a) sapply(c(100, 200, 300, 380), function(t)
    max(which(arm == a & curves$time <= t)))))
  found[[paste0("count", ctype)]] <- curves$cumhaz[at]
  found[[paste0("count_se", ctype)]] <- curves$std.chaz[at]
}
first <- survfit(Surv(tstop, status) ~ treat, cgd, subset = enum == 1)
found$at_risk <- summary(first, c(0, 100, 200, 300))$n.risk
found$free_of_a_first <- summary(first, 300)$surv

# Progression, and death without it, in mgus2. The odd rows are fitted and the even ones predicted.
mgus <- mgus2[!is.na(mgus2$mspike), ]
mgus$cause <- with(mgus, ifelse(pstat == 1, 1, 2 * death))
old <- mgus[c(TRUE, FALSE), ]
new <- mgus[c(FALSE, TRUE), ]
times <- c(60, 120, 180)
fit <- CSC(Hist(ptime, cause) ~ age + sex + mspike, old)
for (cause in 1:2) {
  risk <- predictRisk(fit, new, times, cause = cause)
  # In riskRegression 2022.11.28 the AUC's standard error is right only for a cause that is coded 1.
  new$coded <- with(list(own = new$cause), ifelse(own == 0, 0, ifelse(own == cause, 1, 2)))
  scores <- Score(list(model = risk), Hist(ptime, coded) ~ 1, new, times = times, cause = 1,
                  summary = "ipa")
  brier <- split(scores$Brier$score, scores$Brier$score$model)
  observed <- summary(survfit(Surv(ptime, factor(cause)) ~ 1, new), times)
  own <- list(
    auc = scores$AUC$score$AUC, auc_se = scores$AUC$score$se,
    brier = brier$model$Brier, brier_se = brier$model$se, brier_skill = brier$model$IPA,
    brier_null = brier$`Null model`$Brier, brier_null_se = brier$`Null model`$se,
    predicted = colMeans(risk), observed = observed$pstate[, cause + 1],
    observed_se = observed$std.err[, cause + 1]
  )
  # Under constant hazards the risks are the same to rounding, and so the measures must be.
  rates <- sapply(1:2, function(k) predict(
    glm(cause == k ~ age + sex + mspike + offset(log(ptime)), poisson, old, epsilon = 1e-13),
    transform(new, ptime = 1), type = "response"))
  risk <- rates[, cause] / rowSums(rates) * (1 - exp(-outer(rowSums(rates), times)))
  scores <- Score(list(model = risk), Hist(ptime, coded) ~ 1, new, times = times, cause = 1,
                  null.model = FALSE)
  own$constant <- c(scores$AUC$score$AUC, scores$Brier$score$Brier)
  found[paste0(names(own), cause)] <- own
}

# Death on the scale of age in months, so that many entries and exits are tied.
fit <- coxph(Surv(12 * age, 12 * age + futime, death) ~ sex + mspike + dxyr, old)
whole <- concordance(fit, newdata = new)
found$concordance <- whole$concordance
found$concordance_se <- sqrt(whole$var)
curves <- survfit(fit, new)
hazard <- function(i, age) c(0, curves$cumhaz[, i])[findInterval(age, curves$time) + 1]
risk <- t(sapply(seq_len(nrow(new)), function(i)
  1 - exp(hazard(i, 12 * new$age[i]) - hazard(i, 12 * new$age[i] + times))))
scores <- Score(list(model = risk), Surv(futime, death) ~ 1, new, times = times, null.model = FALSE)
found$auc_from_entry <- scores$AUC$score$AUC
found$brier_from_entry <- scores$Brier$score$Brier

# A curve that changes with time, on split follow-up. By itself, ti() centres its curves over the
# split rows, so that its fit depends on the cuts. Here it learns them from the people and events.
shape <- function(data, cuts, x, reference, times) {
  edges <- c(0, cuts, max(data$time))
  rows <- survSplit(Surv(time, event) ~ ., data, cut = cuts, episode = "interval")
  rows$t <- ((edges[-1] + head(edges, -1)) / 2)[rows$interval]
  rows$log_time <- log(rows$t)
  rows$log_exposure <- log(rows$time - rows$tstart)
  tensor <- smoothCon(ti(x, t), expand.grid(x = data$x, t = data$time[data$event == 1]))[[1]]
  with_tensor <- function(rows) c(rows, list(surface = PredictMat(tensor, rows)))
  fit <- gam(event ~ s(log_time, bs = "cr") + s(x) + surface + offset(log_exposure), poisson,
             with_tensor(rows), method = "REML", paraPen = list(surface = tensor$S))
  at <- expand.grid(x = x, t = times, log_time = 0, log_exposure = 0)
  contrasts <- predict(fit, with_tensor(at), "lpmatrix") -
    predict(fit, with_tensor(transform(at, x = reference)), "lpmatrix")
  c(contrasts %*% coef(fit), sqrt(rowSums(contrasts %*% vcov(fit) * contrasts)))
}
found$shape_veteran <- shape(with(veteran, data.frame(time, event = status, x = karno)),
                             c(1:20 * 5, 6:15 * 20, 400, 600), c(30, 45, 80, 90), 60, c(15, 60, 150))
found$shape_gbsg <- shape(with(gbsg, data.frame(time = rfstime, event = status, x = age)),
                          1:25 * 100, c(32, 42, 62, 72), 53, c(365, 730, 1460))

lines <- sprintf(' "%s": [%s]', names(found), sapply(found, function(x) toString(sprintf("%.12g", x))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "cohorts.json")

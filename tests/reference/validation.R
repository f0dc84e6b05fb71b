# Writes validation.json: Rscript validation.R. The model is built on rotterdam and tried on gbsg.
suppressMessages({
  library(survival)
  library(riskRegression)
})
gbsg$rtime <- gbsg$rfstime
gbsg$recur <- gbsg$status
gbsg$size <- cut(gbsg$size, c(0, 20, 50, Inf), levels(rotterdam$size))
fit <- coxph(Surv(rtime, recur) ~ age + meno + size + grade + log(nodes + 1) + hormon, rotterdam,
             x = TRUE)
times <- c(365, 1095, 1826)
whole <- concordance(fit, newdata = gbsg)
curves <- summary(survfit(fit, gbsg, conf.type = "log-log"), times)
scores <- Score(list(model = 1 - t(curves$surv)), Surv(rtime, recur) ~ 1, gbsg, times = times,
                summary = "ipa")
brier <- split(scores$Brier$score, scores$Brier$score$model)
scaled <- residuals(fit, "scaledsch")
found <- list(
  concordance = whole$concordance, concordance_se = sqrt(whole$var),
  brier = brier$model$Brier, brier_se = brier$model$se,
  brier_null = brier$`Null model`$Brier, brier_null_se = brier$`Null model`$se,
  brier_skill = brier$model$IPA,
  auc = scores$AUC$score$AUC, auc_se = scores$AUC$score$se,
  survival = curves$surv[3, 1:5], survival_se = curves$std.err[3, 1:5],
  survival_lower = curves$lower[3, 1:5], survival_upper = curves$upper[3, 1:5],
  schoenfeld_times = as.numeric(rownames(scaled)), schoenfeld_age = scaled[, "age"]
)
# Tied events come in no set order, so only some that are alone at their time are kept.
alone <- which(!found$schoenfeld_times %in% found$schoenfeld_times[duplicated(found$schoenfeld_times)])
kept <- alone[seq(1, length(alone), 150)]
found$schoenfeld_times <- found$schoenfeld_times[kept]
found$schoenfeld_age <- found$schoenfeld_age[kept]
found$schoenfeld_squares <- colSums(scaled^2)
lines <- sprintf(' "%s": [%s]', names(found), sapply(found, function(x) toString(sprintf("%.12g", x))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "validation.json")

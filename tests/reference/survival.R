# Prints survival.json. Run from the project's root; needs survival and jsonlite.
library(survival)
bundled <- function(name) read.csv(file.path("bayessplines/datasets/files", paste0(name, ".csv")))
cases <- list()
add <- function(data, formula, options, fit, newdata, curves, times, zph = TRUE) {
  s <- summary(curves, times = times)
  case <- list(data = data, formula = formula, options = options, newdata = newdata, times = times,
               coefficients = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
               loglik = fit$loglik[2], survival = as.vector(s$surv), survival_se = as.vector(s$std.err))
  if (zph) {
    case$martingale <- unname(head(residuals(fit), 5))
    for (g in c("km", "rank", "identity", "log")) case$zph[[g]] <- unname(cox.zph(fit, g)$table[, "chisq"])
  }
  cases[[length(cases) + 1]] <<- Filter(length, case)
}
v <- bundled("veteran"); v$count <- 1 + v$age %% 3; v$share <- v$age * sum(v$age) / sum(v$age^2); v$site <- v$age %/% 3
new <- data.frame(karno = c(40, 80), celltype = c("adeno", "large"), trt = c(1, 2)); times <- c(10, 52, 100, 300)
plain <- function(terms, options, zph = TRUE, ...) {
  fit <- do.call(coxph, list(as.formula(paste("Surv(time, status) ~", terms)), v, model = TRUE, ...))
  add("veteran", paste("Surv(time, status) ~", terms), options, fit, as.list(new), survfit(fit, new), times, zph)
}
plain("karno + celltype", list(ties = "efron"))
plain("karno + celltype", list(ties = "breslow"), ties = "breslow")
plain("karno + celltype + strata(trt)", list(ties = "efron"))
# Counts are repeated rows, whose residuals are not listed row for row.
fit <- coxph(Surv(time, status) ~ karno + celltype, v[rep(seq_len(nrow(v)), v$count), ], model = TRUE)
add("veteran", "Surv(time, status) ~ karno + celltype", list(counts = "count"), fit, as.list(new), survfit(fit, new), times)
cases[[length(cases)]]$martingale <- NULL
plain("karno + celltype", list(weights = "share"), weights = v$share)
# survfit leaves the baseline out of a robust variance. This is the infinitesimal jackknife of its curves.
jackknife <- function(terms, weights, unit) {
  at <- function(w) {
    fit <- do.call(coxph, list(as.formula(paste("Surv(time, status) ~", terms)), v, weights = w, model = TRUE, eps = 1e-11))
    as.vector(summary(survfit(fit, new, se.fit = FALSE), times = times)$surv)
  }
  moved <- function(u, step) at(weights * (1 + step * (unit == u)))
  sqrt(rowSums(sapply(unique(unit), function(u) (moved(u, 1e-4) - moved(u, -1e-4)) / 2e-4)^2))
}
cases[[length(cases)]]$survival_se <- jackknife("karno + celltype", v$share, seq_len(nrow(v)))
cases[[length(cases)]]$loglik_tripled <- coxph(Surv(time, status) ~ karno + celltype, v, weights = 3 * share)$loglik[2]
plain("karno + celltype + strata(trt)", list(cluster = "site"), cluster = v$site)
cases[[length(cases)]]$survival_se <- jackknife("karno + celltype + strata(trt)", rep(1, nrow(v)), v$site)

# A marker, by splitting rows. The curve is for someone alive at a relapse on day 200.5.
m <- bundled("myeloid")
split <- tmerge(m, m, id = id, died = event(futime, death), relapsed = tdc(rltime))
fit <- coxph(Surv(tstart, tstop, died) ~ trt + relapsed, split)
add("myeloid", "Surv(futime, death) ~ trt + marker(rltime, bs='const')", NULL, fit, list(trt = "B", rltime = 200.5),
    survfit(fit, data.frame(trt = "B", relapsed = 1), start.time = 200.5), c(250, 400, 1000), zph = FALSE)
cases[[length(cases)]]$given <- "marker"
cases[[length(cases)]]$zph <- list(km = unname(cox.zph(fit)$table[, "chisq"]))
cat("[\n", paste(sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = 9), collapse = ",\n"), "\n]\n", sep = "")

# Prints further cases for peers.json. Run from the project's root; needs mgcv and jsonlite.
suppressMessages(library(mgcv))
shared <- function(name) read.csv(file.path("../shared/data", paste0(name, ".csv")), stringsAsFactors = TRUE)
emit <- function(data, formula, fit, g, at, options = NULL, extra = NULL, se = TRUE) {
  p <- predict(g, at, se.fit = TRUE)
  expect <- c(list(edf = sum(g$edf), at = as.list(at), predictor = as.vector(p$fit),
                   predictor_se = as.vector(p$se.fit)), extra)
  if (!se) expect$predictor_se <- NULL
  case <- list(data = paste0("shared:", data), model = "Seroprevalence", formula = formula,
               options = options, fit = fit, peer = paste("mgcv", packageVersion("mgcv")), expect = expect)
  cat(jsonlite::toJSON(Filter(length, case), auto_unbox = TRUE, digits = 8), ",\n", sep = "")
}
reml <- list(method = "glmm"); pql <- list(method = "glmm", approximation = "pql")
ages <- data.frame(age = c(3, 11, 19, 36))

name <- "parvob19_be_2001_2003"; d <- shared(name)
for (b in c("cr", "ps", "bs"))
  emit(name, sprintf("seropositive ~ s(age, bs='%s')", b), pql,
       gamm(seropositive ~ s(age, bs = b, k = 10), family = binomial, data = d, verbosePQL = FALSE)$gam, ages)
emit(name, "seropositive ~ s(age, bs='ad')", reml,
     gam(seropositive ~ s(age, bs = "ad"), binomial, d, method = "REML"), ages)
emit(name, "seropositive ~ s(age, by=gender)", reml,
     gam(seropositive ~ s(age, by = gender) + gender, binomial, d, method = "REML"),
     cbind(ages, gender = c("f", "m")))
d$group <- factor(d$age)
emit(name, "seropositive ~ s(age) + re(age)", reml,
     gam(seropositive ~ s(age) + s(group, bs = "re"), binomial, d, method = "REML"),
     cbind(ages, group = factor(ages$age)))

name <- "mumps_uk_1986_1987"; d <- shared(name); f <- cbind(pos, tot - pos) ~ s(age)
quasi <- list(overdispersion = TRUE); text <- "Counts(pos, tot) ~ s(age)"
g <- gam(f, quasibinomial, d, method = "REML")
emit(name, text, reml, g, ages, quasi, list(coefficients = list(dispersion = g$sig2)))
g <- gam(f, quasibinomial, d)
emit(name, text, list(method = "pl"), g, ages, quasi, list(score = unname(g$gcv.ubre)))
# gamm's covariance holds n/(n - 1) times the dispersion that it reports, so only its curve is used.
emit(name, text, pql, gamm(f, family = quasibinomial, data = d, verbosePQL = FALSE)$gam, ages, quasi, se = FALSE)

name <- "tb_nl_1966_1973"
emit(name, "Counts(pos, tot) ~ s(age) + s(birthyr) + s(age, by=gender)", reml,
     gam(cbind(pos, tot - pos) ~ s(age) + s(birthyr) + s(age, by = gender), binomial, shared(name), method = "REML"),
     data.frame(age = c(7, 10, 14, 17), birthyr = c(1962, 1958, 1955, 1952), gender = c(0, 1)))

name <- "hav_be_2002"
g <- gam(seropositive ~ s(age) + offset(log(age + 1)), binomial("cloglog"), shared(name), method = "REML")
emit(name, "seropositive ~ s(age) + offset(log(age + 1))", reml, g, ages, list(link = "cloglog"))

name <- "hcv_be_2006"
g <- gam(seropositive ~ s(dur) + offset(dur / 16), binomial, shared(name), method = "REML")
emit(name, "seropositive ~ s(dur) + offset(dur / 16)", reml, g, data.frame(dur = c(1, 7, 20)),
     extra = list(p_values = list("s(dur)" = summary(g)$s.pv)))

# Writes survey.json: what R's survey package gives on its nhanes data, and on a simulated survey
# with the same columns, which the file holds.
#   Rscript survey.R
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")

figures <- function(design) {
  limits <- function(own) confint(svyciprop(~HI_CHOL, own, method = "beta"))
  mean <- svymean(~HI_CHOL, design, deff = "replace")
  table <- cbind(coef(mean), SE(mean), limits(design))
  for (name in c("race", "agecat", "RIAGENDR")) {
    found <- svyby(~HI_CHOL, reformulate(name), design, svymean)
    own <- sapply(found[[name]], function(level) limits(design[design$variables[[name]] == level, ]))
    table <- rbind(table, cbind(found$HI_CHOL, SE(found), t(own)))
  }
  model <- svyglm(HI_CHOL ~ factor(race) + agecat + RIAGENDR, design, family = quasibinomial)
  list(table = unname(table), df = degf(design), design_effect = unname(deff(mean)),
       coefficients = unname(coef(model)), se = unname(SE(model)))
}

designs <- function(data) {
  design <- function(ids, data)
    svydesign(ids, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = data)
  list(clusters_in_strata = figures(design(~SDMVPSU, data)),
       strata = figures(design(~1, data)),
       lone_cluster = figures(design(~SDMVPSU, subset(data, SDMVSTRA != 75 | SDMVPSU == 1))))
}

set.seed(1)
cluster <- rep(0:29, each = 20)
simulated <- data.frame(
  SDMVSTRA = 75 + cluster %/% 3, SDMVPSU = 1 + cluster %% 3, WTMEC2YR = sample(9, 600, TRUE),
  race = sample(3, 600, TRUE), agecat = sample(c("a", "b"), 600, TRUE), RIAGENDR = sample(2, 600, TRUE))
risk <- plogis(-2 + cluster %/% 3 / 5 + rnorm(30, 0, 0.7)[cluster + 1] + (simulated$agecat == "b"))
simulated$HI_CHOL <- rbinom(600, 1, risk)

data(nhanes)
found <- list(version = as.character(packageVersion("survey")), data = as.list(simulated),
              simulated = designs(simulated), nhanes = designs(subset(nhanes, !is.na(HI_CHOL))))
jsonlite::write_json(found, "survey.json", digits = 8, auto_unbox = TRUE)

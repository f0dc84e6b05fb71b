# Writes survey.json: what R's survey package gives on its nhanes data.
#   Rscript survey.R
suppressMessages(library(survey))
data(nhanes)
nhanes$race <- factor(nhanes$race)
nhanes$RIAGENDR <- factor(nhanes$RIAGENDR)
known <- subset(nhanes, !is.na(HI_CHOL))

figures <- function(design) {
  one <- function(rows) {
    own <- design[rows, ]
    mean <- svymean(~HI_CHOL, own)
    c(coef(mean), SE(mean), confint(svyciprop(~HI_CHOL, own, method = "beta")))
  }
  by <- lapply(c(race = "race", agecat = "agecat", RIAGENDR = "RIAGENDR"), function(name) {
    found <- svyby(~HI_CHOL, reformulate(name), design, svymean)
    limits <- sapply(found[[name]], function(level) one(design$variables[[name]] == level)[3:4])
    list(level = as.character(found[[name]]), estimate = found$HI_CHOL, se = unname(SE(found)),
         lower = limits[1, ], upper = limits[2, ])
  })
  model <- svyglm(HI_CHOL ~ race + agecat + RIAGENDR, design, family = quasibinomial)
  list(all = unname(one(TRUE)), by = by, df = degf(design),
       design_effect = unname(deff(svymean(~HI_CHOL, design, deff = "replace"))),
       coefficients = unname(coef(model)), se = unname(SE(model)))
}

clustered <- function(data)
  svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = data)
found <- list(
  clusters_in_strata = figures(clustered(known)),
  strata = figures(svydesign(~1, strata = ~SDMVSTRA, weights = ~WTMEC2YR, data = known))
)
options(survey.lonely.psu = "adjust")
found$lone_cluster <- figures(clustered(subset(known, SDMVSTRA != 75 | SDMVPSU == 1)))
found$version <- as.character(packageVersion("survey"))
jsonlite::write_json(found, "survey.json", digits = 8, auto_unbox = TRUE)

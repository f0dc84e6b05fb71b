# Writes types.rds: three made-up rows, in each kind of column that R users have.
d <- data.frame(
  age = c(1.5, NA, 30), n = c(1L, NA, 3L), pos = c(TRUE, NA, FALSE),
  arm = factor(c("placebo", "drug", NA), c("placebo", "drug")),
  region = c("NA", "S\u00fcd", NA), seen = as.Date(c("2024-01-31", NA, "2024-03-01"))
)
d$outcome <- survival::Surv(1:3, c(1, 0, 1))
d$sex <- structure(c(1, 2, 1), labels = c(male = 1, female = 2), class = c("haven_labelled", "double"))
d$long <- structure(c(5, 6, 7) * 2^-1074, class = "integer64")
saveRDS(d, "types.rds")

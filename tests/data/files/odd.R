# Writes made-up data frames, each with columns that R stores in a way of its own. Run it in a UTF-8 locale.
descending <- data.frame(age = 60:1, up = 1:60, below = -1:-60)
dates <- data.frame(
  age = 1:3, whole = structure(c(19753L, NA, 19783L), class = "Date"),
  endless = structure(c(19753, Inf, -Inf), class = "Date"),
  moment = structure(c(86400L, NA, 0L), class = c("POSIXct", "POSIXt"))
)
factors <- structure(
  list(
    added = addNA(factor(c("b", NA, "a"))), named = factor(c(p = "b", q = NA, r = "a")),
    count = c(p = 1L, q = NA, r = 3L), text = as.character(c(7L, NA, 9L)),
    letters = matrix(letters[1:6], 3)
  ),
  class = "data.frame", row.names = c(NA, -3L)
)
twice <- data.frame(y = c(0, 1, 1), age = 1:3, age = 4:6, check.names = FALSE)
short <- structure(list(age = c(1, 2), y = c(0, 1, 1)), class = "data.frame", row.names = c(NA, -3L))
word <- data.frame(text = "word", level = factor("word"))
for (name in ls()) saveRDS(get(name), paste0(name, ".rds"))

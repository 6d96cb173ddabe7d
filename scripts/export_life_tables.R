# Writes the built-in life tables. Run from the project's root: Rscript scripts/export_life_tables.R
# The figures are the National Center for Health Statistics', as tabulated in R's survival package.
tables <- list(us = survival::survexp.us, minnesota = survival::survexp.mn)
for (name in names(tables)) {
  yearly <- signif(unclass(tables[[name]]) * 365.25, 10)
  rows <- lapply(dimnames(yearly)$sex, function(sex) {
    data.frame(sex = sex, age = dimnames(yearly)$age, yearly[, sex, ], check.names = FALSE)
  })
  write.csv(do.call(rbind, rows), sprintf("src/sojourn/_data/tables/%s.csv", name), row.names = FALSE, quote = FALSE)
}

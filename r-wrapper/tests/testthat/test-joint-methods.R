test_that("several arms and a subgroup table have a methods paragraph", {
  require_python()
  data <- trial(600)
  data$arm <- rep(c("none", "call", "letter"), 200)
  fits <- compare_arms(y ~ x1, data, arm, "none", centering = "mean")
  text <- methods_text(fits, labels = c(y = "income"))
  expect_match(text, "each of 2 arms (call, letter) against none on income", fixed = TRUE)
  expect_match(text, "split the data at random")

  table <- subgroup_table(y ~ x1, data, w, centering = "mean", subset = arm != "call")
  text <- methods_text(table, labels = c(x1 = "Age"))
  expect_match(text, "400 observations, and in each level of 1 variable (Age)", fixed = TRUE)
  expect_output(print(table), "limited to the subset")
})

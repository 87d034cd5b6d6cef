three_arms <- function(n = 1200, seed = 1) {
  set.seed(seed)
  data <- data.frame(age = sample(20:80, n, TRUE), arm = c("none", "call", "letter"))
  data$price <- runif(n, 0, 0.6)
  data$y <- 2 * (data$arm == "call") * (data$age < 40) + rnorm(n, sd = 0.5) +
    (data$arm == "letter") * (data$age >= 60)
  data
}

assigned <- function(data = three_arms(), formula = y ~ age, ...) {
  require_python() # nolint: object_usage_linter. It is in helper.R.
  assign_arms(formula, data, "arm", control = "none", centering = "mean", ...)
}

test_that("an assignment is learned, valued, drawn and saved", {
  data <- three_arms()
  held <- seq_len(nrow(data)) > 600
  fit <- assigned(data, cost = c(call = 0.8, letter = 0.4), holdout = held)
  new <- data.frame(age = c(25, 50, 70))
  expect_equal(unname(predict(fit, new)), c("call", "none", "letter"))
  expect_length(predict(fit), nrow(data))
  expect_lt(fit$pvalue, 0.001)

  rows <- data[held, ]
  welch <- t.test(rows$y[rows$arm == "call"] - 0.8, rows$y[rows$arm == "none"], conf.level = 0.9)
  table <- tidy(fit, conf.level = 0.9)
  expect_equal(table$term, c("assignment", "single", "single", "difference"))
  expect_equal(table$conf.low[2], welch$conf.int[1]) # the upper limit allows for skewness

  expect_output(print(fit, labels = c(age = "Age")), "call: Age < ")
  expect_match(rule_sql(fit), "^CASE WHEN .* ELSE 'none' END$")
  expect_match(methods_text(fit), "which of 3 arms")
  expect_s3_class(ggplot2::ggplot_build(autoplot(fit))$plot, "ggplot")
  expect_lt(test_rule(fit, three_arms(seed = 2))$pvalue, 0.001)
  path <- tempfile(fileext = ".sigtest")
  write_sigtest(fit, path)
  expect_equal(tidy(read_sigtest(path)), tidy(fit))
  expect_equal(predict(read_sigtest(path), new), predict(fit, new))
})

test_that("costs can be columns, and terms can be R's own", {
  fit <- assigned(cost = list(call = 0.8, letter = "price"), method = "auto", formula = y ~ .)
  expect_output(print(fit), "Covariates: age\n")
  expect_equal(unname(predict(fit, data.frame(age = 70, price = c(0.1, 5)))), c("letter", "none"))
  fit <- assigned(formula = y ~ cut(age, c(0, 39, 59, 99)), cost = 2 * price, budget = 0.4)
  expect_equal(unname(predict(fit, data.frame(age = c(25, 50)))), c("call", "none"))
})

test_that("bad costs and arguments are refused", {
  expect_error(assigned(cost = c(call = 1)), "no entry for 'letter'", class = "sigtest_error")
  expect_error(assigned(cost = c(call = 1, letter = NA)), "'letter' is NA", class = "sigtest_error")
  expect_error(assigned(margin = 1), "margin is not an argument", class = "sigtest_error")
})

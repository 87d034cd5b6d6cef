test_that("variable labels, labels and titles reach the table, the plots and the methods", {
  data <- trial()
  attr(data$x1, "label") <- "Age at entry"
  fit <- fit_to(data, subset = 1:300)
  expect_output(print(fit), "Age at entry >=")
  labels <- c(x1 = "Years", "w = 1" = "Aspirin")
  expect_match(toLatex(fit, labels = labels), "Aspirin", all = FALSE)
  expect_match(autoplot(fit, labels = labels)$labels$title, "Years >=")
  expect_identical(autoplot(fit, "rule", title = "Who")$labels$title, "Who")
  expect_match(methods_text(fit, labels), "Aspirin against control.*150 training")
  expect_match(error_text(summary(fit, labels = "Years")), "a name for each")

  size <- sample_size(fit, power = 0.9, effect = 0.2)
  expect_named(size, c("subgroup", "screened"))
  expect_equal(size[[1]] / size[[2]], fit$share, tolerance = 0.01)
})

test_that("survival curves have a panel for each group and a colour for each arm", {
  data <- transform(trial(), years = rexp(400), died = rbinom(400, 1, 0.7), old = x1 > 0)
  fit <- fit_to(data, Surv(years, died) ~ old, horizon = 1, subgroup = old)
  curves <- ggplot2::layer_data(autoplot(fit, "survival"), 2)
  expect_equal(dim(table(curves$PANEL, curves$colour)), c(2, 2))
  bars <- ggplot2::layer_data(autoplot(fit, "rule", variables = "old"), 1)
  expect_equal(sort(bars$ymax), sort(100 * c(mean(data$old), mean(!data$old))))
})

test_that("simulate takes a design written in R, with its defaults", {
  require_python()
  design <- function(n, rng) data.frame(x = rnorm(n), w = rep_len(0:1, n), y = rnorm(n))
  runs <- reticulate::import("sigtest.simulation")$simulate(design, "all", n = 60, runs = 2)
  expect_equal(reticulate::py_len(reticulate::r_to_py(runs)), 2)
})

test_that("a significant search says who gains more, in R's words", {
  data <- trial()
  fit <- fit_to(data, y ~ I(x1^3), evaluation = "simultaneous")
  expect_output(print(fit), "Who gains more: I(x1^3) >=", fixed = TRUE)
  expect_s3_class(fit$variation, "sigtest")
  expect_gt(mean(selected(fit$variation, data) == (data$x1 > 0)), 0.9)
})

test_that("a caveat reaches every format, and only the analyst gets its remedy in R's words", {
  set.seed(1)
  trial <- data.frame(age = sample(20:80, 400, TRUE), w = rbinom(400, 1, 0.5), y = rnorm(400))
  expect_warning(
    fit <- sigsubgroup(y ~ age, trial, treatment = "w", propensity = 0.2, subgroup = "age > 50"),
    "propensity=NULL"
  )
  for (type in c("text", "html", "csv", "latex", "markdown")) {
    text <- gsub("\\s+", " ", format(summary(fit), type))
    expect_match(text, "The stated propensity averages 0.2", fixed = TRUE)
    expect_equal(grepl("propensity=NULL", text), !type %in% c("latex", "markdown"))
  }
})

test_that("an event that is an expression leaves no code in a paper", {
  set.seed(1)
  trial <- data.frame(
    age = sample(20:80, 400, TRUE), w = rbinom(400, 1, 0.5), AVAL = rexp(400),
    CNSR = rbinom(400, 1, 0.1)
  )
  attr(trial$CNSR, "label") <- "Censor"
  fit <- sigsubgroup(Surv(AVAL, CNSR == 0) ~ age, trial, treatment = "w", horizon = 1)
  expect_match(format(summary(fit), "latex"), "Outcome: Time to event. ", fixed = TRUE)
})

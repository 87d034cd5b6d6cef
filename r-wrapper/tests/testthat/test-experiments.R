test_that("several arms share a split, and their p-values are adjusted", {
  require_python()
  data <- trial(600)
  data$arm <- factor(rep(c("none", "call", "letter"), 200))
  data$y <- 2 * sign(data$x1) * (data$arm == "call") + (data$arm == "letter") + rnorm(600)
  fits <- compare_arms(y ~ x1 + log(x2), data, arm, "none", centering = "mean", strata = flag)
  expect_named(fits, c("call", "letter"))
  controls <- row.names(data)[data$arm == "none"]
  expect_identical(fits$call$holdout[controls], fits$letter$holdout[controls])
  table <- tidy(fits)
  expect_equal(table$adj.p.value, p.adjust(c(fits$call$pvalue, fits$letter$pvalue), "holm"))
  expect_true(all(tidy(fits, conf.level = 0.5)$conf.low > table$conf.low))
  expect_gt(mean(selected(fits$call, data) == (data$x1 > 0)), 0.9)
  expect_output(print(fits), "over all arms: call, letter")
  expect_s3_class(ggplot2::ggplot_build(autoplot(fits))$plot, "ggplot")
  expect_match(error_text(compare_arms(y ~ x1, data, arm, "nothing")), "not a level")
})

test_that("the complier effect is estimatr's", {
  require_package("estimatr")
  data <- trial()
  data$took <- data$w * (data$x1 > 0) + (1 - data$w) * (data$count == 1)
  fit <- fit_to(data, y ~ 1, subgroup = "everyone", received = took, sample_weight = x2)
  rows <- tidy(fit, secondary = TRUE)
  theirs <- estimatr::iv_robust(y ~ took | w, data, weights = x2)
  expect_equal(rows$estimate[rows$term == "complier"], unname(coef(theirs)["took"]))
  expect_match(error_text(fit_to(data, received = count)), "must be 0 or 1")
})

test_that("a budget binds, and the effects give a gain curve", {
  data <- trial(800)
  fit <- fit_to(data, y ~ x1 + rank(x2), budget = 0.2, objective = "value")
  expect_lte(mean(predict(fit)[!fit$holdout]), 0.2)
  expect_gt(cor(predict(fit, kind = "effect"), sign(data$x1)), 0.8)
  curve <- gain(fit)
  expect_equal(curve$estimate[curve$share == 1], mean(fit$scores[fit$holdout]))
  expect_s3_class(ggplot2::ggplot_build(autoplot(fit, "gain"))$plot, "ggplot")
  expect_match(error_text(predict(fit, kind = "effects")), "Did you mean")
})

test_that("a tiny arm gets a row, and every tidy() can leave out its intervals", {
  require_python()
  data <- transform(trial(), arm = replace(c("none", "call")[w + 1], 1, "visit"))
  expect_warning(fits <- compare_arms(y ~ x1, data, arm, "none", centering = "mean"), "visit")
  expect_named(fits, "call")
  expect_identical(tidy(fits, conf.level = 0.9)$arm, c("call", "visit"))
  assignment <- assign_arms(y ~ x1, data, w, 0, centering = "mean")
  for (x in list(fits, assignment, subgroup_table(y ~ flag, data, w, centering = NULL))) {
    expect_true("conf.low" %in% names(tidy(x)))
    expect_false(any(grepl("conf", names(tidy(x, conf.int = FALSE)))))
  }
})

test_that("cluster() and strata() mean the arguments, with or without survival", {
  data <- schools()
  expected <- fit_to(data, y ~ x1, cluster = "school", strata = "site")
  expect_false(isTRUE(all.equal(expected$se, fit_to(data, y ~ x1)$se)))
  formulas <- c(
    y ~ x1 + cluster(school) + strata(site),
    y ~ survival::strata(site) + (x1 + survival::cluster(school)),
    y ~ . - x2 - count - flag - region + cluster(school) + strata("site")
  )
  for (formula in formulas) {
    expect_identical(summary(fit_to(data, formula)), summary(expected))
  }
  require_package("survival")
  cluster <- survival::cluster
  strata <- survival::strata
  fit <- fit_to(data, y ~ x1 + cluster(school) + strata(site), cluster = school)
  expect_identical(summary(fit), summary(expected))
  expect_equal(predict(fit, data["x1"]), predict(expected))
})

test_that("a design term can be computed, is kept for a later test, and can be subtracted", {
  data <- schools()
  expected <- fit_to(data, y ~ x1, cluster = "school", holdout = 0)
  fit <- fit_to(data, y ~ x1 + cluster(factor(school)), holdout = 0)
  expect_equal(numbers(test_rule(fit, schools(2))), numbers(test_rule(expected, schools(2))))
  expect_equal(predict(fit, data["x1"]), predict(expected))
  fit <- fit_to(data, y ~ x1 + cluster(school) - cluster(school))
  expect_equal(glance(fit)$se.type, "HC2")
  expect_equal(glance(fit_to(data, y ~ cluster(school), method = "all"))$se.type, "cluster")
})

test_that("other design terms are refused, and the error names the arguments", {
  data <- schools()
  formulas <- c(
    y ~ x1 + (1 | school), y ~ x1 + x2 | site, y ~ x1 + (x1 || school), y ~ . | site,
    y ~ x1 + frailty(school), y ~ x1 + survival::frailty.gamma(school), y ~ x1 + Error(school),
    y ~ x1:(1 | school), y ~ x1 + rms::strat(site)
  )
  for (formula in formulas) {
    expect_error(fit_to(data, formula), "as cluster =.*as strata =", class = "sigtest_error")
  }
  for (formula in c(y ~ offset(x2), y ~ x1 + stats::offset(x2), y ~ x1 + tt(x2))) {
    expect_error(fit_to(data, formula), "has no meaning here", class = "sigtest_error")
  }
  for (formula in c(y ~ x1 * strata(site), y ~ factor(cluster(school)), strata(y) ~ x1)) {
    expect_error(fit_to(data, formula), "Add it by itself", class = "sigtest_error")
  }
  expect_error(fit_to(data, y ~ x1 + strata(site, na.group = TRUE)), "no options")
  expect_error(fit_to(data, y ~ x1 + cluster()), "takes columns")
  expect_error(fit_to(data, y ~ x1 + cluster(school), cluster = site), "in one place")
  expect_error(fit_to(data, y ~ x1 + cluster(school) + cluster(site)), "two-way")
  expect_error(fit_to(data, y ~ x1 + cluster(school + site)), "two-way")
  expect_error(fit_to(data, cluster = ~ school + site), "two-way")
})

test_that("a logical or inside I(), and a column named like a design term, are covariates", {
  data <- transform(trial(), cluster = x1)
  expect_match(fit_to(data, y ~ cluster)$rule, "^cluster >= ")
  expect_match(fit_to(data, y ~ I(x1 > 0 | x2 > 9))$rule, "I(x1 > 0 | x2 > 9)", fixed = TRUE)
})

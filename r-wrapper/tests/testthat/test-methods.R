test_that("the methods report one set of numbers", {
  fit <- fit_to(trial())
  table <- tidy(fit, conf.level = 0.9)
  expect_equal(coef(fit), setNames(table$estimate, table$term))
  expect_equal(table$p.value, rep(fit$pvalue, 2))
  expect_equal(confint(fit, level = 0.9)[, "5 %"], setNames(table$conf.low, table$term))
  expect_equal(dimnames(confint(fit, "lift")), list("lift", c("2.5 %", "97.5 %")))
  expect_equal(glance(fit)[c("std.error", "nobs")], data.frame(std.error = fit$se, nobs = 200L))
  expect_equal(nobs(fit), sum(fit$holdout))
  expect_true("heterogeneity" %in% tidy(fit, secondary = TRUE)$term)
  expect_error(confint(fit, level = 95), "between 0 and 1", class = "sigtest_error")
})

test_that("augment() lines up with the data, also where rows were dropped", {
  data <- trial()[400:1, ]
  data$y[c(3, 7)] <- NA
  fit <- fit_to(data)
  rows <- augment(fit, data)
  expect_equal(which(is.na(rows$.score)), c(3, 7))
  expect_equal(with(rows, mean(.score[which(.holdout & .fitted == 1)])), fit$effect)
  expect_named(augment(fit), c("x1", "x2", "w", "y", ".fitted", ".holdout", ".score"))
  expect_named(augment(fit, newdata = data[1:2]), c("x1", "x2", ".fitted"))
  expect_error(augment(fit, data[400:1, ]), "same order", class = "sigtest_error")
})

test_that("predict() handles no rows and one row, and refuses a misnamed argument", {
  data <- trial()
  fit <- fit_to(data)
  expect_length(predict(fit, data[0, ]), 0)
  expect_equal(predict(fit, data[7, ]), predict(fit)[7])
  expect_error(predict(fit, data = data), "only a fit and newdata")
})

test_that("heterogeneity has high and low groups", {
  require_python()
  fit <- sigheterogeneity(y ~ x1, trial(), "w", centering = "mean")
  expect_equal(unname(predict(fit, data.frame(x1 = c(-1, 1)))), c(-1, 1))
})

test_that("a rule that is not yet tested says how to test it in R", {
  fit <- fit_to(trial(), holdout = 0)
  expect_output(print(fit), "test_rule()", fixed = TRUE)
  expect_identical(glance(fit)$p.value, NA_real_)
})

test_that("the table comes as LaTeX, and knitr picks the document's format", {
  require_package("knitr")
  require_package("rmarkdown")
  fit <- fit_to(trial())
  expect_match(toLatex(fit), "\\begin{tabular*}", fixed = TRUE, all = FALSE)
  withr::defer(knitr::opts_knit$set(rmarkdown.pandoc.to = NULL))
  knitr::opts_knit$set(rmarkdown.pandoc.to = "html")
  expect_match(knitr::knit_print(fit), "<table")
  knitr::opts_knit$set(rmarkdown.pandoc.to = "latex")
  expect_match(knitr::knit_print(summary(fit)), "toprule")
  knitr::opts_knit$set(rmarkdown.pandoc.to = "docx")
  expect_match(knitr::knit_print(fit), "| Subgroup | ", fixed = TRUE)
})

test_that("the profile and the SQL describe the rows that predict() selects", {
  data <- transform(trial(), day = as.Date("2020-01-01") + count)
  fit <- fit_to(data, y ~ x1 + day)
  rows <- data[fit$holdout & selected(fit, data), ]
  expect_equal(rule_profile(fit)$subgroup, c(mean(rows$x1), mean(as.numeric(rows$day)) * 86400))
  expect_equal(rule_profile(fit, data)$outside[1], mean(data$x1[!selected(fit, data)]))
  expect_equal(rule_sql(fit), sub("x1", "\"x1\"", fit$rule))
  expect_error(rule_sql(fit_to(data, y ~ cut(x2, 1:5))), "only R", class = "sigtest_error")
})

test_that("confint() is the table's interval, also under redraws", {
  for (alpha in c(0.05, 0.1)) {
    fit <- fit_to(trial(), inference = "randomization", alpha = alpha)
    limits <- confint(fit, "effect", level = 0.95)
    expect_output(print(fit), sprintf("[%.3f, %.3f]", limits[1], limits[2]), fixed = TRUE)
    asking <- fit
    asking$estimates <- NULL
    for (secondary in c(FALSE, TRUE)) {
      expect_equal(tidy(fit, TRUE, 1 - alpha, secondary), tidy(asking, TRUE, 1 - alpha, secondary))
    }
  }
})

test_that("vcov() is the covariance of the two estimates", {
  fit <- fit_to(trial())
  expect_equal(vcov(fit)[1, 2], fit$share * fit$se^2)
  fit <- fit_to(trial(), inference = "normal")
  rows <- augment(fit)[in_holdout(fit), ]
  influence <- with(rows, cbind(
    effect = .fitted * (.score - fit$effect) / mean(.fitted), lift = .fitted * .score
  ))
  expect_equal(vcov(fit), cov(influence) / nrow(rows))
  groups <- sigheterogeneity(y ~ x1, trial(), w, centering = "mean")
  expect_equal(unname(sqrt(diag(vcov(groups)))), tidy(groups)$std.error)
  expect_identical(vcov(groups)[1, 2], NA_real_)
  expect_true(all(is.na(vcov(fit_to(trial(), holdout = 0)))))
})

test_that("lmtest reports the fit's own test and intervals", {
  require_package("lmtest")
  fit <- fit_to(trial(), alternative = "less", inference = "randomization")
  table <- lmtest::coeftest(fit)
  expect_equal(c(unclass(table)), unname(unlist(tidy(fit)[2:5])))
  expect_output(print(table), "Pr(<z)", fixed = TRUE)
  expect_equal(lmtest::coefci(fit, level = 0.9), confint(fit, level = 0.9))
  expect_error(lmtest::coeftest(fit, vcov. = diag(2)), "own variance", class = "sigtest_error")
})

test_that("formula() and update() work as for lm", {
  require_python()
  data <- schools()[c("y", "w", "x1", "x2", "school", "site")]
  fit <- sigsubgroup(y ~ . + cluster(school), data, w, blocks = site, centering = "mean")
  expect_equal(formula(fit), y ~ x1 + x2 + cluster(school), ignore_attr = TRUE)
  expect_identical(summary(update(fit)), summary(fit))
  cutoff <- 0
  expect_equal(
    numbers(update(fit, . ~ . - x1 + I(x1 > cutoff), strata = NULL, alpha = 0.1)),
    numbers(fit_to(data, y ~ x2 + I(x1 > 0), cluster = school, alpha = 0.1))
  )
  expect_equal(nobs(update(fit, data = data[1:200, ], blocks = NULL, subset = school > 0)), 100)
  expect_equal(update(fit, method = "forest", evaluate = FALSE)$method, "forest")
  later <- test_rule(fit, schools(2))
  expect_equal(formula(later), formula(fit))
  expect_error(update(later), "no call", class = "sigtest_error")
})

test_that("a fit keeps nothing else of the function that made it", {
  size <- function(ballast) {
    force(ballast)
    length(serialize(fit_to(trial(), y ~ x1), NULL))
  }
  expect_equal(size(runif(1e5)), size(0), tolerance = 0.01)
})

test_that("a thousand covariates are read", {
  data <- trial(60)
  data[paste0("z", 1:1000)] <- rnorm(60000)
  written <- reformulate(paste0("z", 1:1000), "y")
  for (formula in c(written, y ~ .)) {
    fit <- fit_to(data, formula, method = "all", holdout = 0)
    expect_true(all(all.vars(written) %in% all.vars(formula(unserialize(serialize(fit, NULL))))))
  }
})

test_that("citation() gives the paper, with a year", {
  cited <- format(citation("sigtest"), "text")
  expect_match(cited[1], "Spiess J, Syrgkanis V, Wang VY (2023)", fixed = TRUE)
  expect_false(any(grepl("????", cited, fixed = TRUE)))
})

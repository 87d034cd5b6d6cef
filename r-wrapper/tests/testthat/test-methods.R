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
  expect_match(toLatex(fit)[1], "\\begin{tabular*}", fixed = TRUE)
  withr::defer(knitr::opts_knit$set(rmarkdown.pandoc.to = NULL))
  knitr::opts_knit$set(rmarkdown.pandoc.to = "html")
  expect_match(knitr::knit_print(fit), "<table")
  knitr::opts_knit$set(rmarkdown.pandoc.to = "latex")
  expect_match(knitr::knit_print(summary(fit)), "toprule")
  knitr::opts_knit$set(rmarkdown.pandoc.to = "docx")
  expect_output(knitr::knit_print(fit), "Test of a learned subgroup")
})

test_that("plot() draws an image on R's device and restores its margins", {
  fit <- fit_to(trial())
  path <- withr::local_tempfile()
  withr::with_pdf(path, {
    margins <- par("mar")
    plot(fit)
    expect_equal(par("mar"), margins)
    expect_error(plot(fit, "pie"), "'pie' is not known", class = "sigtest_error")
  })
  expect_length(grepRaw("/Subtype /Image", readBin(path, "raw", file.size(path))), 1)
})

test_that("every kind of plot draws, also for a fit from a file", {
  data <- trial()
  fit <- fit_to(data)
  path <- withr::local_tempfile()
  write_sigtest(fit, path)
  read <- read_sigtest(path)
  withr::with_pdf(path, {
    for (kind in c("tree", "rule", "importance")) plot(fit, kind)
    plot(read, "rule", variables = c("x2", "x1"), data = data)
    expect_error(plot(read, "rule"), "holds no rows", class = "sigtest_error")
  })
  expect_length(grepRaw("/Type /Page ", readBin(path, "raw", file.size(path)), all = TRUE), 4)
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

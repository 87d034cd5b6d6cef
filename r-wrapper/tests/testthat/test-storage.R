test_that("a fit survives saveRDS() and a new process", {
  data <- trial()
  knots <- c(-1, 0, 1)
  formula <- y ~ splines::ns(x1, knots = knots) + scale(x2)
  fit <- fit_to(data, formula)
  files <- c(withr::local_tempfile(), withr::local_tempfile())
  saveRDS(list(fit = fit, fresh = trial(seed = 2)), files[1])
  use <- function(fit, fresh) {
    list(fit$holdout, fit$scores, predict(fit, fresh), tidy(test_rule(fit, fresh)), augment(fit))
  }
  in_new_process(c(
    paste("use <-", deparse1(use, "\n")),
    sprintf("saveRDS(do.call(use, readRDS(%s)), %s)", deparse1(files[1]), deparse1(files[2]))
  ))
  expect_identical(readRDS(files[2]), use(fit, trial(seed = 2)))
})

test_that("a file keeps the table and the rule, and holds no rows", {
  fit <- fit_to(trial(), I(y / 2) ~ poly(x1, 2) + scale(x2) * factor(region))
  path <- withr::local_tempfile()
  write_sigtest(fit, path)
  read <- read_sigtest(path)
  fresh <- trial(seed = 2)
  expect_identical(summary(read), summary(fit))
  expect_identical(numbers(test_rule(read, fresh)), numbers(test_rule(fit, fresh)))
  expect_null(read$scores)
  expect_error(predict(read), "Pass newdata", class = "sigtest_error")
})

test_that("what cannot be written or read is refused by name", {
  path <- withr::local_tempfile()
  fit <- fit_to(trial(), y ~ x1 + cut(x2, 1:5))
  expect_error(write_sigtest(fit, path), "'cut(x2, 1:5)'", fixed = TRUE)
  expect_error(read_sigtest(path), basename(path), class = "sigtest_error")
  writeLines("y ~ x", path)
  expect_error(read_sigtest(path), class = "sigtest_error")
})

test_that("fits that release a4ea8d9 stored print, predict, tidy and plot", {
  require_python()
  stored <- readRDS(test_path("fixtures", "a4ea8d9.rds"))
  expect_named(stored$cases, c("tree", "recipe", "labelled", "groups"))
  for (case in stored$cases) {
    fit <- case$fit
    expect_identical(capture.output(print(fit)), case$printed)
    expect_identical(predict(fit, stored$fresh), case$predicted)
    expect_equal(tidy(fit)[1:4], case$tidy[1:4])
    expect_true(all(confint(fit)[, 1] < coef(fit) & coef(fit) < confint(fit)[, 2]))
    expect_equal(sqrt(vcov(fit)[1, 1]), fit$se)
    expect_identical(deparse1(formula(fit)), fit$formula)
    expect_equal(augment(fit, stored$data)$.holdout %in% TRUE, in_holdout(fit))
    expect_equal(nobs(test_rule(fit, stored$fresh)), 198)
    expect_match(format(summary(fit, digits = 3), "markdown"), "| Effect |", fixed = TRUE)
    expect_output(print(fit, digits = 2), "saved in format 1")
    expect_error(arms(fit), "saved in format 1", class = "sigtest_error")
    expect_error(update(fit), "earlier release", class = "sigtest_error")
  }
  path <- withr::local_tempfile()
  withr::with_pdf(path, {
    for (case in stored$cases) plot(case$fit)
    for (kind in c("tree", "rule", "importance")) plot(stored$cases$tree$fit, kind)
  })
  expect_length(grepRaw("/Type /Page ", readBin(path, "raw", file.size(path)), all = TRUE), 7)
})

test_that("fits that release 3722553 stored give the numbers that they hold", {
  require_python()
  stored <- readRDS(test_path("fixtures", "3722553.rds"))
  expect_named(stored$cases, c("holdout", "search", "censored"))
  for (case in stored$cases) {
    fit <- case$fit
    expect_identical(capture.output(print(fit)), case$printed)
    expect_identical(predict(fit, stored$fresh), case$predicted)
    expect_equal(tidy(fit, secondary = TRUE), case$tidy)
    expect_equal(confint(fit, level = 0.8), case$limits)
    expect_equal(arms(fit)[names(case$arms)], case$arms)
    expect_equal(nobs(test_rule(fit, stored$fresh)), 200)
    expect_match(methods_text(fit), "sigtest")
    expect_s3_class(autoplot(fit), "ggplot")
    expect_null(fit$variation)
  }
})

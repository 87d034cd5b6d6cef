test_that("the splits are the fits with the next seeds, with the same options", {
  data <- trial()
  data$y <- data$y + rnorm(400, sd = 5)
  data$y[1:5] <- NA
  row.names(data) <- paste0("id", 1:400)
  fits <- lapply(0:3, function(k) fit_to(data, max_depth = 1, holdout = 0.4, random_state = k))
  stable <- stability(fits[[1]], runs = 3)
  chosen <- vapply(fits[-1], predict, numeric(400))[-(1:5), ]
  expect_equal(stable$membership, rowMeans(chosen))
  expect_equal(stable$pvalue, min(2 * median(vapply(fits[-1], `[[`, 1, "pvalue")), 1))
  expect_output(print(fits[[1]]), "stability(fit) shows", fixed = TRUE)
})

test_that("it follows readRDS, a file, a subset and terms that only R computes", {
  data <- trial()
  data$day <- as.Date("2020-01-01") + round(100 * data$x1)
  twice <- function(x) 2 * x
  fit <- fit_to(data, y ~ day + twice(x2), subset = count > 1, evaluation = "simultaneous")
  stable <- stability(fit, runs = 5)
  expect_equal(names(stable$membership), row.names(data)[data$count > 1])
  expect_equal(tidy(stable)$variable, c("day", "twice(x2)"))
  expect_lt(abs(tidy(stable)$cut.median[1] / 86400 - as.numeric(as.Date("2020-01-01"))), 20)
  path <- withr::local_tempfile()
  saveRDS(fit, path)
  expect_equal(stability(readRDS(path), runs = 5), stable)
  expect_equal(stability(fit, data, 5), stable)
  expect_gt(stability(fit$variation, runs = 5)$overlap, 0.8)

  plain <- fit_to(data)
  write_sigtest(plain, path)
  expect_match(error_text(stability(read_sigtest(path))), "Pass data")
  expect_equal(stability(read_sigtest(path), data, 2), stability(plain, runs = 2))
  expect_match(error_text(stability(plain, data[-1, ])), "399 usable rows")
  expect_match(error_text(stability(fit_to(data, subgroup = x1 > 0))), "stated in advance")
})

test_that("labelled, censored and clustered trials and one of several arms are read again", {
  require_package("survival")
  several <- transform(trial(900), w = ifelse(w == 0, "none", ifelse(flag, "call", "letter")))
  fits <- list(
    fit_to(labelled_trial()),
    fit_to(followed(), survival::Surv(days, died) ~ x1 + x2, horizon = 2),
    fit_to(schools(), cluster = school, strata = site),
    compare_arms(y ~ x1, several, treatment = w, control = "none")$call
  )
  for (fit in fits) {
    stable <- stability(fit, runs = 3)
    expect_named(stable$membership, names(fit$scores))
    expect_gt(cor(stable$membership, fit$model[names(fit$scores), "x1"]), 0.3)
  }
})

test_that("it prints and plots with labels", {
  stable <- stability(fit_to(trial()), runs = 3, labels = c(x1 = "Age"))
  expect_output(print(stable), "100%: Age >=")
  expect_match(paste(toLatex(stable), collapse = ""), "toprule")
  plot <- autoplot(stable, title = "Mine")
  expect_equal(plot$labels$title, "Mine")
  expect_equal(ggplot2::layer_data(plot)$xmax[plot$data$label == "Age"], 100)
  expect_match(error_text(plot(stable, labels = c(x1 = "Age"))), "Give labels to stability")
})

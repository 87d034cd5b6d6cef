test_that("adjust takes R's terms in any form, and the rule cannot use them", {
  data <- transform(trial()[c("y", "w", "x1", "x2", "count")], y = y + 3 * x2 + count)
  adjusted <- function(formula = y ~ x1, ...) fit_to(data, formula, centering = "linear", ...)
  fit <- adjusted(adjust = ~ x2 + count)
  expect_lt(fit$se, adjusted()$se / 2)
  expect_output(print(fit), "also for x2 + count", fixed = TRUE)
  others <- list(
    adjusted(adjust = "x2 + count"), adjusted(adjust = c("x2", "count")), adjusted(adjust = ~.),
    adjusted(adjust = c(x2, count)), adjusted(y ~ ., adjust = x2 + count)
  )
  for (other in others) expect_equal(numbers(other), numbers(fit))

  curved <- adjusted(adjust = ~ splines::ns(x2, 2) + log(count))
  expect_equal(unname(predict(curved, data.frame(x1 = c(-1, 1)))), c(0, 1))
  expect_equal(nobs(test_rule(curved, trial(seed = 2))), 400)
  expect_match(error_text(adjusted(adjust = ~ cluster(count))), "covariates alone")
  expect_match(error_text(adjusted(adjust = ~ cut(y, 3))), "outcome")
})

test_that("a stated subgroup selects the rows that R's condition does", {
  data <- trial()
  data$x2[1:9] <- NA
  limit <- 3
  conditions <- expression(
    x2 >= limit & region == "East", !(x2 < 2) | region %in% c("East", "West"), flag, count %in% 1:3,
    x1 > median(x1), nchar(region) > 4, is.na(x2) | flag == TRUE, data$x1 > 0
  )
  for (condition in conditions) {
    fit <- fit_to(data, subgroup = !!condition)
    expect_equal(unname(predict(fit)) == 1, eval(condition, data) %in% TRUE, label = fit$rule)
    expect_equal(nobs(fit), 400)
  }
  fit <- fit_to(data, subgroup = ~ x2 >= limit & region == "East")
  expect_equal(fit$rule, "x2 >= 3 & region == \"East\"")
  expect_equal(numbers(fit_to(data, subgroup = "x2 >= 3 and region == 'East'")), numbers(fit))
  path <- withr::local_tempfile()
  write_sigtest(fit, path)
  expect_equal(predict(read_sigtest(path), data), predict(fit))
  expect_match(error_text(fit_to(data, subgroup = x1 + 1)), "TRUE or FALSE")
  expect_match(error_text(fit_to(data, subgroup = rank(y) > 99)), "before treatment")
})

test_that("a margin moves the test and not the effect", {
  fits <- lapply(c(0, 1.5), function(margin) fit_to(trial(), subgroup = x1 > 0, margin = margin))
  expect_equal(fits[[2]]$effect, fits[[1]]$effect, tolerance = 0.05)
  expect_lt(fits[[2]]$statistic, fits[[1]]$statistic / 2)
  expect_output(print(fits[[2]]), "is above 1.5")
})

test_that("blank text is missing in a term, whoever computes it", {
  data <- transform(trial(), ok = ifelse(y > 0, "Y", "N"))
  data$ok[1:60] <- c("", " ")
  expected <- numbers(fit_to(data[-(1:60), ], I(y > 0) ~ x1))
  for (column in list(data$ok, factor(data$ok))) {
    data$ok <- column
    for (formula in c(I(ok == "Y") ~ x1, I(tolower(ok) == "y") ~ x1)) {
      fit <- fit_to(data, formula)
      expect_equal(numbers(fit), expected)
      expect_equal(nobs(test_rule(fit, transform(data, x1 = x1 + 0.01))), 340)
    }
  }
})

test_that("predict() needs only the columns that the rule reads", {
  data <- trial()
  fit <- fit_to(data, y ~ cut(x1, c(-Inf, 0, Inf)) + cut(x2, 3) + splines::ns(count, 2) + region)
  expect_equal(unname(predict(fit, data.frame(x1 = c(-1, 1)))), c(0, 1))
  expect_match(error_text(predict(fit, data["x2"])), "needs 'x1'")
})

test_that("a printed rule can be stated on new data", {
  banded <- function(seed) {
    data <- transform(trial(seed = seed), band = c("18-24", "4.2", "don't know")[count %% 3 + 1])
    helping(data, data$band == "18-24" | data$x2 > 4)
  }
  learned <- fit_to(banded(1), y ~ band + log(x2))
  stated <- fit_to(banded(2), y ~ x1, subgroup = learned$rule)
  expect_equal(predict(stated), predict(learned, banded(2)))
  expect_equal(selected(fit_to(banded(2), subgroup = "band in {18-24, 4.2}"), banded(2)),
               banded(2)$band != "don't know")
})

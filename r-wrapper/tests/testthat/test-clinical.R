test_that("a flag named censored is questioned, and every remedy runs", {
  data <- transform(followed(), CNSR = 1 - died, reason = (1 - died) * count)
  data$state <- ifelse(data$died == 1, "dead", "alive")
  expected <- numbers(fit_everyone(data, Surv(days, died) ~ 1))
  expect_warning(fit_everyone(data, Surv(days, CNSR) ~ 1), "Surv(days, CNSR == 0)", fixed = TRUE)
  formulas <- c(
    Surv(days, 1 - reason) ~ 1, Surv(days, toupper(state)) ~ 1, Surv(days, nchar(state) * -1) ~ 1
  )
  for (formula in formulas) {
    message <- error_text(fit_everyone(data, formula))
    remedy <- sub(".*as in (Surv.*\\))(\\.$|, and mind.*)", "\\1 ~ 1", message)
    expect_equal(numbers(fit_everyone(data, remedy)), expected, label = remedy)
  }
})

test_that("a difftime keeps its unit", {
  data <- transform(followed(), start = as.Date("2020-01-01"))
  data <- transform(data, end = start + days, span = as.difftime(days, units = "weeks"))
  expected <- numbers(fit_everyone(data, Surv(days, died) ~ 1))
  in_days <- fit_everyone(data, Surv(end - start, died) ~ 1)
  in_weeks <- fit_everyone(data, Surv(span, time2 = died) ~ 1)
  for (fit in list(in_days, in_weeks)) expect_equal(numbers(fit), expected, tolerance = 1e-6)
  expect_output(print(in_days), "end - start (days)", fixed = TRUE)
  expect_output(print(in_weeks), "weeks")
  two_weeks <- as.difftime(2, units = "weeks")
  expect_match(error_text(fit_to(data, Surv(span, died) ~ 1, horizon = two_weeks)), "a number")
})

test_that("the coding is read from the whole column, whatever the subset", {
  data <- transform(followed(), status = died + 1)
  message <- error_text(fit_everyone(data, Surv(days, status) ~ 1, subset = died == 0))
  expect_match(message, "no events")
})

test_that("a labelled column is compared with its labels", {
  require_package("haven")
  data <- trial()
  data$sex <- haven::labelled(1 + data$flag, c(male = 1, female = 2))
  data$short <- haven::labelled(ifelse(data$flag, "F", "M"), c(male = "M", female = "F"))
  expected <- numbers(fit_to(data, subgroup = "sex == 'female'"))
  expect_equal(numbers(fit_to(data, subgroup = sex == "female")), expected)
  expect_equal(numbers(fit_to(data, subgroup = short %in% "female")), expected)
  expect_equal(numbers(fit_to(data, subgroup = sex == 2)), expected)
  expect_match(error_text(fit_to(data, subgroup = sex == "femal")), "none of the labels")
  expect_equal(nobs(fit_to(data, subset = sex != "male", subgroup = "everyone")), sum(data$flag))
  term <- fit_to(helping(data, data$flag), y ~ I(sex == "female"))
  expect_equal(selected(term, data), data$flag)
})

test_that("a labelled 0/1 outcome and treatment work as their codes", {
  data <- labelled_trial()
  plain <- haven::zap_labels(data)
  expected <- fit_to(plain)
  placebo <- data$w[data$w == 0][1]
  for (arms in list(list(), list(treated = 1), list(treated = "drug"), list(control = placebo))) {
    fit <- do.call(fit_to, c(list(data), arms))
    expect_equal(numbers(fit), numbers(expected))
    expect_output(print(fit), "w = drug")
  }
  fresh <- labelled_trial(2)
  later <- numbers(test_rule(expected, haven::zap_labels(fresh)))
  expect_equal(numbers(test_rule(fit, fresh)), later)
  expect_equal(numbers(test_rule(expected, fresh)), later)
  expect_equal(numbers(fit_to(data, holdout = fresh)),
               numbers(fit_to(plain, holdout = haven::zap_labels(fresh))))
  expect_s3_class(augment(fit, data)$y, "haven_labelled")
})

test_that("labels and codes for missing survive a subset, also where haven is not loaded", {
  data <- labelled_trial()
  data$y <- haven::labelled_spss(replace(haven::zap_labels(data$y), 1:20, 9), na_values = 9,
                                 c(no = 0, yes = 1, refused = 9))
  path <- withr::local_tempfile()
  saveRDS(data, path)
  output <- in_new_process(sprintf(
    "sigsubgroup(y ~ x1, readRDS(%s), w, subset = 1:300, centering = 'mean')", deparse1(path)
  ))
  expect_match(output, "w = drug", all = FALSE)
  expect_match(output, "Dropped 20 rows", all = FALSE)
})

test_that("a number with one labelled value predicts on rows that have only that value", {
  data <- labelled_trial()
  data$z <- haven::labelled(data$count, c(often = 6L))
  fit <- fit_to(data, y ~ z + x1, weights = haven::labelled(count %% 2 + 1, c(one = 1, two = 2)))
  expect_equal(predict(fit, data[data$count == 6, ]), predict(fit)[data$count == 6])
})

test_that("a factor with two levels needs only treated, and none if they are 0 and 1", {
  data <- trial()
  expected <- numbers(fit_to(data))
  expect_equal(numbers(fit_to(transform(data, w = factor(w)))), expected)
  expect_equal(numbers(fit_to(transform(data, w = factor(w + 1)), treated = 2)), expected)
  data$w <- factor(data$w, 0:2, c("placebo", "drug", "unused"))
  text <- error_text(fit_to(data))
  expect_match(text, "as in treated = \"drug\".", fixed = TRUE)
  expect_false(grepl("control", text))
  expect_equal(numbers(fit_to(data, treated = "drug")), expected)
})

test_that("codes that share a label stay apart in every role", {
  require_package("haven")
  plain <- transform(trial(), s = count %% 3 + 1)
  plain$w <- rbinom(400, 1, c(0.2, 0.8, 0.5)[plain$s])
  plain$y <- 3 * plain$s + rnorm(400)
  data <- plain
  data$s <- haven::labelled(plain$s, c(A = 1, A = 2, B = 3))
  expected <- fit_to(plain, strata = s, subgroup = "everyone")
  expect_equal(numbers(fit_to(data, strata = s, subgroup = "everyone")), numbers(expected))

  data$w <- trial()$w
  data <- helping(data, plain$s == 2)
  expect_equal(fit_to(data, y ~ s)$rule, "s = A (2)")
  expect_equal(selected(fit_to(data, subgroup = s == "A (2)"), data), plain$s == 2)
  expect_match(error_text(fit_to(data, subset = s == "A")), "several codes, 1 and 2")

  by_arm <- function(data, ...) sigsubgroup(y ~ x1, data, s, ..., subgroup = "everyone")
  plain$y <- data$y
  expect_equal(numbers(by_arm(data, treated = 2, control = "B")),
               numbers(by_arm(plain, treated = 2, control = 3)))
  text <- error_text(by_arm(data, treated = "A", control = "B"))
  expect_match(text, "as in c(1, 2)", fixed = TRUE)
})

# A column as it comes back from a file. Codes may share a label, and SPSS's 8 and 9 are missing.
through_file <- function(values, kind) {
  codes <- sort(unique(values))
  labels <- stats::setNames(codes, sample(c("a", "b", "7", "x y"), length(codes), TRUE))
  path <- withr::local_tempfile(fileext = ".file")
  if (kind == "spss") {
    values[is.na(values)] <- sample(8:9, sum(is.na(values)), TRUE)
    column <- haven::labelled_spss(values, c(labels, none = 8), na_values = 8, na_range = 9:10)
    haven::write_sav(data.frame(column), path)
    return(haven::read_sav(path, user_na = TRUE)$column)
  }
  values[is.na(values)] <- haven::tagged_na("a")
  column <- haven::labelled(values, c(labels, none = haven::tagged_na("a")))
  if (kind == "sas") { # as read_sas() gives it with a catalogue, which haven cannot write
    return(structure(column, format.sas = "CODES"))
  }
  haven::write_dta(data.frame(column), path)
  haven::read_dta(path)$column
}

test_that("a labelled column gives the result of its plain equivalent in every role", {
  require_package("haven")
  calls <- alist(
    outcome_and_arm = fit_to(data, event ~ x1),
    covariate = fit_to(data, y ~ factor(k), subgroup = "everyone", centering = "linear"),
    term = fit_to(data, y ~ I(k > 1) + log(k), subgroup = "everyone", centering = "linear"),
    computed_outcome = fit_to(data, I(k - 1) ~ x1, subgroup = "everyone"),
    stratum = fit_to(data, strata = k),
    subset = fit_to(data, subset = k > 1),
    callers_subset = fit_to(data, subset = data$k != 2),
    subgroup = fit_to(data, subgroup = k >= 2)
  )
  for (seed in 1:3) {
    plain <- transform(trial(seed = seed), event = as.numeric(y > 0), k = count %% 3 + 1)
    labelled <- plain
    for (name in c("event", "w", "k")) {
      plain[[name]] <- replace(as.numeric(plain[[name]]), sample(400, 12), NA)
      labelled[[name]] <- through_file(plain[[name]], c("spss", "stata", "sas")[seed])
    }
    for (role in names(calls)) {
      results <- lapply(list(labelled, plain), function(data) numbers(eval(calls[[role]])))
      expect_equal(results[[1]], results[[2]], label = paste(role, seed))
    }
  }
})

test_that("a label that arithmetic copied gives no unit", {
  data <- followed()
  attr(data$days, "label") <- "Follow-up (days)"
  data$years <- data$days / 2
  for (columns in list(names(data), setdiff(names(data), "days"))) {
    words <- methods_text(fit_everyone(data[columns], Surv(years, died) ~ x1))
    expect_match(words, "2 years")
    expect_false(grepl("days", words))
  }
  halved <- function(x) x / 2
  expect_false(grepl("2 days", methods_text(fit_everyone(data, Surv(halved(days), died) ~ x1))))
})

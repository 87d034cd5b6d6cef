#' Apply a rule, or test it on new data
#'
#' `predict()` says whom the rule selects. `test_rule()` tests the same rule, with the same
#' centering, on a fresh sample.
#'
#' @param object,fit A result of [sigsubgroup()], [sigheterogeneity()] or [read_sigtest()].
#' @param newdata A data frame. `predict()` needs only the columns that the rule reads, and by
#'   default uses the fit's own data. `test_rule()` needs rows that had no part in learning the
#'   rule, with the same columns as before.
#' @param ... Not used.
#' @param kind `"effect"` for the learner's estimate of each row's effect. `"auto"`, `"plugin"`,
#'   `"forest"` and `"cate"` have one, and so has a tree with `smooth = TRUE` or a `budget`.
#' @return `predict()` returns a number for each row, under its row name: 0 or 1, a weight, or for
#'   heterogeneity -1, 0 or 1. `test_rule()` returns a new fit, in which every row is held out.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#'
#' pilot <- sigsubgroup(y ~ age, trial[1:300, ], treatment = "w", holdout = 0)
#' predict(pilot, data.frame(age = c(30, 70)))
#' test_rule(pilot, trial[301:600, ])
#' @export
predict.sigtest <- function(object, newdata = NULL, ..., kind = "subgroup") {
  if (...length()) {
    # Ignoring data = would silently predict for the old rows.
    refuse("predict() takes only a fit and newdata, and kind by name.")
  }
  data <- if (is.null(newdata)) own_data(object) else plain_frame(newdata, "newdata")
  recipes <- if (identical(kind, "effect")) covariate_recipes(object) else rule_recipes(object)
  packed <- pack_frame(apply_recipes(recipes, data))
  bytes <- ask_python("predict", fit = fit_state(object), data = packed, kind = kind)
  stats::setNames(readBin(bytes, "double", nrow(data)), row.names(data))
}

#' @rdname predict.sigtest
#' @export
test_rule <- function(fit, newdata) {
  state <- fit_state(fit)
  data <- plain_frame(newdata, "newdata")
  recipes <- fit[["recipes"]]
  parts <- ask_python("test", fit = state, data = pack_frame(apply_recipes(recipes, data)))
  parts$full_formula <- fit[["full_formula"]]
  kept <- c(names(fit[["model"]]), parts$columns)
  new_fit(parts, recipes, data[names(data) %in% kept])
}

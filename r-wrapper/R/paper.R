#' The methods paragraph, and the size of a confirmation trial
#'
#' `methods_text()` describes this very analysis, with the version and the references.
#'
#' `sample_size()` gives the rows that a trial of the same design needs to confirm the rule with
#' the same one-sided test.
#'
#' @param fit A result of [sigsubgroup()], [sigheterogeneity()] or [read_sigtest()]. For
#'   `methods_text()`, also one of [compare_arms()] or [subgroup_table()].
#' @param labels The names to show for columns or terms, as in [summary.sigtest()].
#' @param power The chance of passing the test.
#' @param effect The subgroup's true effect. By default the estimate. After the simultaneous
#'   search, it is the corrected estimate less 0.84 of the observed one's standard error, but at
#'   least half of it.
#' @return `methods_text()` returns one string, for `cat()`. `sample_size()` returns the rows
#'   needed in the `subgroup`, and those `screened` to find so many.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' cat(methods_text(fit, labels = c(y = "the score", w = "coaching")))
#' sample_size(fit, power = 0.9, effect = 0.5)
#' @export
methods_text <- function(fit, labels = NULL) {
  labels <- pack_labels(labels)
  if (inherits(fit, "sigtest_arms")) {
    ask_about_arms("arms_methods", fit, labels = labels)
  } else if (inherits(fit, "sigtest_table")) {
    ask_python("table_methods", table = fit$state, labels = labels)
  } else if (is_assignment(fit)) {
    ask_python("assignment_methods", fit = fit_state(fit), labels = labels)
  } else {
    ask_python("methods_text", fit = fit_state(fit), labels = labels)
  }
}

#' @rdname methods_text
#' @export
sample_size <- function(fit, power = 0.8, effect = NULL) {
  rows <- ask_python("sample_size", fit = fit_state(fit), power = power, effect = effect)
  stats::setNames(as.numeric(rows), c("subgroup", "screened"))
}

#' Describe a rule
#'
#' `rule_profile()` compares the covariates of the rows in the subgroup and outside it.
#' `rule_sql()` writes a tree's rule as the condition of a `WHERE` clause.
#'
#' @param fit A result of [sigsubgroup()], [sigheterogeneity()] or [read_sigtest()].
#' @param data Rows to describe, all counted alike. By default the rows tested, with their weights.
#' @param variables The names of what to compare, in place of the formula's covariates. With
#'   `data`, any of its columns.
#' @param group For heterogeneity: `"high"` (the default), `"neutral"` or `"low"`.
#' @return `rule_profile()` returns a data frame with each `variable`'s mean on both sides, and
#'   the difference in standard deviations, `std.diff`. `std.error` is that of the difference of
#'   the two means, in their units, and allows for clusters. For a `level` the means are shares, and
#'   times are in seconds (dates since 1970). `rule_sql()` returns one string.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' rule_profile(fit)
#' rule_profile(fit, trial, c("age", "y"))
#' rule_sql(fit)
#' @export
rule_profile <- function(fit, data = NULL, variables = NULL) {
  state <- fit_state(fit)
  unpack_table(ask_python(
    "profile",
    fit = state, data = pack_covariates(fit, data, "data"), variables = pack_names(variables)
  ))
}

#' @rdname rule_profile
#' @export
rule_sql <- function(fit, group = NULL) {
  state <- fit_state(fit)
  refuse_r_terms(covariate_recipes(fit), "written as SQL", "")
  ask_python("sql", fit = state, group = group)
}

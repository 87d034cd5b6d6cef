#' Estimates and intervals
#'
#' `effect` is the average effect in the subgroup, and `lift` the gain per head of the whole
#' population from treating it. For heterogeneity they are high minus low, and the covariance of
#' the rule and the effect.
#'
#' The intervals are two-sided and invert the test. For one that excludes zero exactly when the
#' one-sided test rejects, use `level = 1 - 2 * alpha`.
#'
#' @param object A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param parm `"effect"`, `"lift"` or both.
#' @param level The coverage.
#' @param ... Not used.
#' @return `coef()` returns a named vector, `confint()` a matrix, and `nobs()` the number of rows
#'   that the test used.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' coef(fit)
#' confint(fit, level = 0.9)
#' nobs(fit)
#' @importFrom stats coef confint nobs predict
#' @export
coef.sigtest <- function(object, ...) {
  c(effect = object$effect, lift = object$lift)
}

#' @rdname coef.sigtest
#' @export
confint.sigtest <- function(object, parm = c("effect", "lift"), level = 0.95, ...) {
  table <- estimates(object, level, secondary = FALSE)
  tails <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, digits = 3), "%")
  limits <- matrix(c(table$conf.low, table$conf.high), 2, dimnames = list(table$term, tails))
  limits[parm, , drop = FALSE]
}

#' @rdname coef.sigtest
#' @export
nobs.sigtest <- function(object, ...) {
  object$nobs
}

estimates <- function(fit, level, secondary) {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    refuse("The confidence level must be a number between 0 and 1, such as 0.95.")
  }
  if (!isTRUE(secondary) && !isFALSE(secondary)) {
    refuse("secondary must be TRUE or FALSE.")
  }
  unpack_table(ask_python("tidy", fit = fit_state(fit), alpha = 1 - level, secondary = secondary))
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Results as data frames
#'
#' @param x A result of [sigsubgroup()] or [sigheterogeneity()].
#' @param conf.int Include the intervals.
#' @param conf.level Their coverage.
#' @param secondary Add the summary's other rows: everyone, outside and heterogeneity, or each
#'   group. Of these only heterogeneity has a test.
#' @param data The data that the fit was made from. By default, the columns of it that were used.
#' @param newdata Other rows to apply the rule to.
#' @param ... Not used.
#' @return A data frame with broom's column names. `tidy()` has the rows `effect` and `lift`, both
#'   with the one test, and `glance()` has one row. `augment()` adds the rule's value as
#'   `.fitted`, and to the fit's own data also `.holdout` and `.score`, which are `NA` in dropped
#'   rows.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' fit <- sigsubgroup(y ~ age, trial, treatment = "w")
#'
#' tidy(fit, secondary = TRUE)
#' glance(fit)
#' head(augment(fit))
#' @method tidy sigtest
#' @export
tidy.sigtest <- function(x, conf.int = TRUE, conf.level = 0.95, # nolint: object_name_linter.
                         secondary = FALSE, ...) {
  table <- estimates(x, conf.level, secondary)
  if (conf.int) table else table[!startsWith(names(table), "conf.")]
}

#' @rdname tidy.sigtest
#' @method glance sigtest
#' @export
glance.sigtest <- function(x, ...) {
  unpack_table(x$glance)
}

#' @rdname tidy.sigtest
#' @method augment sigtest
#' @export
augment.sigtest <- function(x, data = NULL, newdata = NULL, ...) {
  if (!is.null(newdata)) {
    newdata$.fitted <- unname(predict(x, newdata))
    return(newdata)
  }
  model <- own_data(x)
  if (is.null(data)) {
    data <- model
  }
  shared <- intersect(names(model), names(data))
  same <- identical(lapply(plain_frame(data, "data")[shared], c), lapply(model[shared], c))
  if (nrow(data) != nrow(model) || !same) {
    refuse("data is not the data of the fit, in the same order. Pass other rows as newdata.")
  }
  position <- match(seq_len(nrow(model)), x$rows)
  data$.fitted <- unname(predict(x))
  data$.holdout <- unname(x$holdout[position])
  data$.score <- unname(x$scores[position])
  data
}

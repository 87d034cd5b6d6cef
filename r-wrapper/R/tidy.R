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
#' @param conf.level Their coverage. At 0.95 and at the level of the fit's table, no Python is
#'   needed.
#' @param secondary Add the other rows that apply: `everyone` (among the rows tested), `outside`
#'   and `heterogeneity`, or each group; then `ratio`, `overall` (everyone, on all rows),
#'   `difference` (the subgroup minus the rest) and `hazard.ratio`. After the simultaneous search
#'   the last is `observed`: the effect before shrinking, with the interval that allows for the
#'   search. Only `heterogeneity` and `observed` have a test.
#' @param data The data that the fit was made from. By default, the columns of it that were used.
#' @param newdata Other rows to apply the rule to.
#' @param ... Not used.
#' @return A data frame with broom's column names. `tidy()` has the rows `effect` and `lift`, both
#'   with the one test, and `glance()` has one row. `augment()` adds the rule's value as
#'   `.fitted`, and to the fit's own data also `.holdout` and `.score`, which are `NA` in rows
#'   that were left out. Outside a `subset`, `.fitted` is `NA` too. To index the data by the
#'   hold-out, use [in_holdout()].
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
  with_intervals(estimates(x, conf.level, secondary), conf.int)
}

# Leaves out the confidence limits if they are not wanted. NULL means that nothing was said.
with_intervals <- function(table, wanted) {
  if (is.null(wanted) || wanted) table else table[!grepl("conf.", names(table), fixed = TRUE)]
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
  plain <- plain_frame(data, "data")
  # After a subset, the data can be all that was passed, or only the rows that were kept.
  candidates <- list(model_rows(x), seq_len(nrow(model)))
  rows <- Find(function(rows) same_rows(plain, model, rows), candidates)
  if (is.null(rows)) {
    refuse("data is not the data of the fit, in the same order. Pass other rows as newdata.")
  }
  position <- match(rows, x$rows)
  data$.fitted <- unname(predict(x))[rows]
  data$.holdout <- unname(x$holdout[position])
  data$.score <- unname(x$scores[position])
  data
}

# Whether each row of the data is the row of the model that `rows` says.
same_rows <- function(data, model, rows) {
  shared <- intersect(names(model), names(data))
  values <- function(frame, rows) lapply(take_rows(frame[shared], rows), c)
  nrow(data) == length(rows) &&
    identical(values(data, which(!is.na(rows))), values(model, rows[!is.na(rows)]))
}

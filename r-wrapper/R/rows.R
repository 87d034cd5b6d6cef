#' The rows that were tested
#'
#' `data[in_holdout(fit), ]` gives the rows that the rule was tested on. Use this rather than
#' `fit$holdout`, which has no entries for rows that were left out: R recycles an index that is too
#' short, and so picks the wrong rows without a word.
#'
#' @param fit A result of [sigsubgroup()], [sigheterogeneity()] or [test_rule()].
#' @return `TRUE` or `FALSE` for every row of the fit's `data`. It is `FALSE` for training rows
#'   and for rows that were left out, whether for missing values, another arm or `subset`.
#'   [augment.sigtest()] tells those apart.
#' @examplesIf reticulate::py_module_available("sigtest")
#' set.seed(1)
#' trial <- data.frame(age = sample(20:80, 600, TRUE), w = rbinom(600, 1, 0.5))
#' trial$y <- trial$w * ifelse(trial$age >= 50, 1, -1) + rnorm(600)
#' trial$y[1:10] <- NA
#' fit <- sigsubgroup(y ~ age, trial, treatment = w)
#'
#' summary(trial[in_holdout(fit), ])
#' @export
in_holdout <- function(fit) {
  check_fit(fit)
  if (is.null(fit[["model"]])) {
    refuse("This fit holds no data, because it came from a file or from Python.")
  }
  held <- fit$holdout[match(model_rows(fit), fit$rows)]
  held %in% TRUE
}

# For each row of the data that was passed, its row in the fit's own data: NA outside the subset.
model_rows <- function(fit) {
  subset <- fit[["subset"]]
  if (is.null(subset)) seq_len(nrow(fit$model)) else match(seq_len(subset$of), subset$rows)
}

# Returns the `rows` that subset selects, the number `of` rows in all, and a `note` for the table.
read_subset <- function(quosure, data) {
  expression <- rlang::quo_get_expr(quosure)
  if (is.call(expression) && called(expression) != "~") {
    # As columns, the caller's vectors lose their codes for missing too.
    data <- with_caller_columns(data, expression, rlang::quo_get_env(quosure))
    quosure <- rlang::quo_set_expr(quosure, name_caller_columns(expression, data))
  }
  chosen <- argument_value(quosure, "subset", with_label_comparisons(data[nzchar(names(data))]))
  if (is.null(chosen)) {
    return(NULL)
  }
  if (inherits(chosen, "formula") && length(chosen) == 2) {
    return(read_subset(rlang::new_quosure(chosen[[2]], environment(chosen)), data))
  }
  if (is_string(chosen) && chosen %in% names(data)) {
    return(read_subset(rlang::new_quosure(as.name(chosen), emptyenv()), data))
  }
  rows <- subset_rows(chosen, nrow(data))
  if (!length(rows)) {
    refuse("subset selects no rows. Check its condition.")
  }
  list(rows = rows, of = nrow(data), note = subset_note(expression, length(rows), nrow(data)))
}

subset_note <- function(expression, rows, of) {
  label <- if (is.language(expression)) paste0(" ", quoted(deparse1(expression)))
  fact <- paste0(
    "The original data were limited to the subset$text: ",
    format(rows, big.mark = ","), " of ", format(of, big.mark = ","), " $rows."
  )
  list(list(fact = fact, text = paste0("", label)))
}

subset_rows <- function(chosen, count) {
  if (is.logical(chosen) && length(chosen) == count) {
    return(unname(which(chosen)))
  }
  # A row that came twice could be both learned from and tested on.
  if (is.numeric(chosen) && !anyDuplicated(chosen)) {
    if (all(chosen %in% seq_len(count)) || all(-chosen %in% seq_len(count))) {
      return(seq_len(count)[chosen])
    }
  }
  refuse(
    "subset must be TRUE or FALSE for each of the ", count, " rows, as in subset = age > 30, or ",
    "row numbers, each once."
  )
}

take_rows <- function(data, rows) {
  taken <- data[rows, , drop = FALSE]
  # Unless haven is loaded, indexing drops value labels.
  for (j in which(vapply(data, is_labelled, TRUE))) {
    column <- as.vector(unclass(data[[j]]))[rows]
    mostattributes(column) <- attributes(data[[j]])
    taken[[j]] <- column
  }
  for (j in seq_along(data)) attr(taken[[j]], "label") <- attr(data[[j]], "label", exact = TRUE)
  taken
}

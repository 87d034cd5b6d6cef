# The fitted object: a plain list, whose `state` holds the bytes of a saved file.

# `parts` comes from Python, where `rows` counts through `row_names`.
new_fit <- function(parts, recipes = list(), model = NULL, row_names = row.names(model)) {
  if (!is.null(parts[["rows"]])) {
    names(parts$holdout) <- names(parts$scores) <- row_names[parts$rows]
  }
  if (!is.null(parts[["variation"]])) {
    shared <- intersect(c("rows", "full_formula", "subset"), names(parts))
    parts$variation[shared] <- parts[shared]
    parts$variation <- new_fit(parts$variation, recipes, model, row_names)
  }
  parts$recipes <- recipes
  parts$model <- model
  kind <- if (isTRUE(parts[["is_assignment"]])) "sigtest_assignment" else "sigtest"
  structure(parts, class = kind)
}

check_fit <- function(fit) {
  if (!inherits(fit, "sigtest")) {
    refuse("fit must be a result of sigsubgroup() or sigheterogeneity(), not ", class(fit)[1], ".")
  }
}

fit_state <- function(fit) {
  if (!is_assignment(fit)) check_fit(fit)
  live <- fit$state[["object"]]
  if (!is.null(live) && reticulate::py_is_null_xptr(live)) {
    refuse(
      "This fit holds a Python model of your own, which does not outlast its R session. ",
      "Fit it again, or use a built-in method and centering."
    )
  }
  fit$state
}

own_data <- function(fit, argument = "newdata") {
  if (is.null(fit[["model"]])) {
    refuse(
      "This fit holds no data, because it came from a file or from Python. Pass ", argument, "."
    )
  }
  fit$model
}

# Evaluate one variable of a formula in R, and decide whether Python can take it over.

read_variable <- function(expression, data, env) {
  label <- deparse1(expression, backtick = FALSE)
  columns <- intersect(all.vars(expression), names(data))
  variable <- list(
    expression = expression, label = label, columns = if (length(columns)) columns else label
  )
  if (is_reference(expression) && NCOL(data[[label]]) <= 1) {
    if (is.name(expression) || label %in% names(data)) {
      # A name that is no column goes on too: Python's error suggests the nearest one.
      return(c(variable, list(code = python_name(label))))
    }
  }
  expression <- name_caller_columns(expression, data)
  data <- without_blanks(data, all.vars(expression))
  check_cuts(expression, data, env)
  variable$expression <- freeze_statistics(expression, data, env)
  variable$code <- translate(variable$expression, data, env)
  # Python can do some things that R cannot, such as poly() with missing values.
  variable$values <- tryCatch(
    evaluate_term(variable$expression, label, data, env),
    sigtest_error = function(error) if (is.null(variable$code)) stop(error)
  )
  variable
}

# Blank text is missing, as in Python: that is how Stata, SAS and read.csv() leave it.
without_blanks <- function(data, columns = names(data)) {
  is_blank <- function(text) grepl("^ *$", text, useBytes = TRUE)
  for (name in intersect(columns, names(data))) {
    column <- data[[name]]
    if (is.factor(column) && any(is_blank(levels(column)))) {
      levels(data[[name]])[is_blank(levels(column))] <- NA
    } else if (is.character(column)) {
      texts <- unique(as.vector(unclass(column)))
      # A blank that has a value label is an answer.
      blanks <- setdiff(texts[is_blank(texts)], attr(column, "labels", exact = TRUE))
      if (length(blanks)) data[[name]][unclass(column) %in% blanks] <- NA
    }
  }
  data
}

# Puts the value of a statistic such as median(x) in its place, so that new data cannot move it.
freeze_statistics <- function(expression, data, env) {
  for (i in which(vapply(as.list(expression), is.call, TRUE))) {
    part <- expression[[i]]
    if (any(all.vars(part) %in% names(data))) {
      value <- value_or_null(part, data, env)
      constant <- is.numeric(value) && length(value) > 0 && NROW(value) < nrow(data) / 2
      expression[[i]] <- if (constant) unname(value) else freeze_statistics(part, data, env)
    }
  }
  expression
}

value_or_null <- function(expression, data, env) {
  columns <- with_label_comparisons(data)
  tryCatch(suppressWarnings(eval(expression, columns, env)), error = function(error) NULL)
}

evaluate_term <- function(expression, label, data, env) {
  columns <- with_label_comparisons(data)
  values <- tryCatch(eval(expression, columns, env), error = function(error) {
    refuse("The term ", quoted(label), " cannot be computed: ", sentence(error))
  })
  if (!is.atomic(values) || is.null(values) || NROW(values) != nrow(data)) {
    refuse("The term ", quoted(label), " must give one value for each row.")
  }
  without_inherited_labels(values, expression)
}

split_columns <- function(values) {
  if (!is.matrix(values)) {
    return(list(values))
  }
  lapply(seq_len(ncol(values)), function(j) unclass(values)[, j])
}

# R's values are the authority: a translation that does not reproduce them is dropped.
keep_faithful_code <- function(variables, data) {
  both <- which(vapply(variables, function(x) !is.null(x$code) && !is.null(x$values), TRUE))
  if (!length(both)) {
    return(variables)
  }
  candidates <- lapply(variables[both], function(variable) {
    parts <- split_columns(variable$values)
    list(code = variable$code, values = pack_frame(structure(parts, names = seq_along(parts)),
                                                   nrow(data)))
  })
  used <- unlist(lapply(variables[both], function(x) all.vars(x$expression)))
  inputs <- pack_frame(data[intersect(used, names(data))])
  for (i in both[!ask_python("reproduces", data = inputs, candidates = candidates)]) {
    variables[[i]]$code <- NULL
  }
  variables
}

is_reference <- function(expression) {
  is.name(expression) || called(expression) %in% c("$", "[[")
}

# A vector of the caller's with a value for each row, such as `z` or `other$z`, becomes a column.
# New data must then have that column, so old values can never be paired with new rows.
with_caller_columns <- function(data, expression, env) {
  if (!is_reference(expression)) {
    for (part in operands(expression)) data <- with_caller_columns(data, part, env)
    return(data)
  }
  label <- deparse1(expression, backtick = FALSE)
  if (!any(c(label, all.vars(expression)[1]) %in% names(data))) {
    value <- tryCatch(eval(expression, env), error = function(error) NULL)
    if (is.atomic(value) && NROW(value) == nrow(data)) data[[label]] <- without_missing_codes(value)
  }
  data
}

name_caller_columns <- function(expression, data) {
  if (!is.call(expression)) {
    return(expression)
  }
  label <- deparse1(expression, backtick = FALSE)
  if (is_reference(expression) && label %in% names(data)) {
    return(as.name(label))
  }
  for (i in which(vapply(as.list(expression), is.call, TRUE))) {
    expression[[i]] <- name_caller_columns(expression[[i]], data)
  }
  expression
}

operands <- function(expression) {
  parts <- if (is.call(expression)) as.list(expression)[-1]
  # The empty argument in x[, 1] cannot be passed on.
  parts[!vapply(parts, identical, TRUE, substitute())]
}

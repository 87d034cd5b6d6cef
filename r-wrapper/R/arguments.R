# Collect the arguments of an entry function, and find the columns that they name.
#
# To add an argument, put it in the signature and the help; it then reaches Python as it is. If it
# names columns, also list it in `column_arguments`.

# For each argument that can name columns, a test for the other values that it takes. `rows` is
# the number of rows of the data.
column_arguments <- list(
  treatment = function(x, rows) FALSE,
  strata = function(x, rows) FALSE,
  cluster = function(x, rows) FALSE,
  sample_weight = function(x, rows) FALSE,
  secondary_outcomes = function(x, rows) FALSE,
  received = function(x, rows) FALSE,
  cost = function(x, rows) is_cost_by_arm(x, rows),
  propensity = function(x, rows) is_number(x) || identical(x, "estimate") || is_python(x),
  reference = function(x, rows) identical(x, "all") || inherits(x, "sigtest"),
  holdout = function(x, rows) {
    is_number(x) || is.list(x) || is_earlier_holdout(x) ||
      (length(x) == rows && (is.logical(x) || is.numeric(x)))
  }
)

# One cost for all arms, or costs that are named by their arms, as opposed to a value for each row.
is_cost_by_arm <- function(x, rows) {
  is_number(x) || is.list(x) || (!is.null(names(x)) && length(x) < rows)
}

estimatr_names <- c(
  weights = "sample_weight", clusters = "cluster", blocks = "strata", condition1 = "control",
  condition2 = "treated", condition_prs = "propensity"
)

# Arguments of lm() and estimatr that have no counterpart, and what to do instead.
foreign_arguments <- c(
  se_type = "Standard errors are always robust, and clustered if you give cluster =.",
  fixed_effects = "Give the blocks within which treatment was assigned as strata =.",
  ci = "Intervals are always computed; tidy(fit, conf.int = FALSE) leaves them out.",
  na.action = "Use missing = \"drop\" or missing = \"raise\".",
  offset = paste(
    "For a count with offset(log(time)), analyse the rate, as in I(y / time) ~ x with",
    "sample_weight = time, or use the formula of subgroup_table(model = \"poisson\").",
    "Subtract any other offset from the outcome, as in I(y - z) ~ x."
  )
)

# Returns the arguments but formula and data, unevaluated and under Python's names.
quote_arguments <- function(frame, call) {
  for (name in c("formula", "data", "treatment")) {
    if (eval(call("missing", as.name(name)), frame)) {
      refuse(name, " is needed, as in sigsubgroup(y ~ x1 + x2, data, treatment = w).")
    }
  }
  options <- as.list(eval(quote(rlang::enquos(..., .ignore_empty = "trailing")), frame))
  if (sum(nzchar(unique(names(options)))) < length(options)) {
    refuse("Arguments after treatment must be named, each once, as in method = \"forest\".")
  }
  for (name in intersect(names(options), names(foreign_arguments))) {
    refuse(name, " is not an argument. ", foreign_arguments[[name]])
  }
  own <- setdiff(ls(frame), c("formula", "data"))
  quoted <- lapply(own, function(name) eval(bquote(rlang::enquo(.(as.name(name)))), frame))
  names(quoted) <- own
  for (name in intersect(names(options), names(estimatr_names))) {
    ours <- estimatr_names[[name]]
    if (ours %in% names(call)) {
      refuse(name, " and ", ours, " are two names for one argument. Give one of them.")
    }
    quoted[[ours]] <- options[[name]]
  }
  c(quoted, options[!names(options) %in% names(estimatr_names)])
}

argument_value <- function(quosure, name, data = NULL) {
  tryCatch(rlang::eval_tidy(quosure, data), error = function(error) {
    refuse(name, " cannot be evaluated: ", sentence(error))
  })
}

# Returns the argument's `value` for Python, or else the `columns` that it names: a list of
# expressions, to be evaluated in the data and then in `env`.
read_column_argument <- function(quosure, name, data) {
  expression <- rlang::quo_get_expr(quosure)
  env <- rlang::quo_get_env(quosure)
  mentions_column <- any(free_names(expression) %in% names(data))
  value <- callers_value(quosure, name, mentions_column)
  if (inherits(value, "formula")) {
    return(list(columns = formula_columns(value, name), env = environment(value)))
  }
  if (is.null(value)) check_not_misspelt(expression, env, name)
  if (is_setting(value, name, data)) {
    if (mentions_column) warn_of_both(expression, value, name, data)
    return(list(value = value))
  }
  if (mentions_column) {
    columns <- if (called(expression) == "c") operands(expression) else list(expression)
    return(list(columns = columns, env = env))
  }
  if (is.atomic(value) && length(value) == nrow(data)) {
    return(list(vector = value, expression = expression))
  }
  check_length(value, name, data)
  list(value = value)
}

# The argument's value outside the data. One that mentions a column need have none.
callers_value <- function(quosure, name, mentions_column) {
  if (mentions_column) {
    return(tryCatch(suppressWarnings(rlang::eval_tidy(quosure)), error = identity))
  }
  expression <- rlang::quo_get_expr(quosure)
  if (is.name(expression) && !exists(as.character(expression), rlang::quo_get_env(quosure))) {
    return(as.character(expression)) # Python's error suggests the nearest column.
  }
  argument_value(quosure, name)
}

# Whether the value means something by itself: names of columns, or a setting such as a share.
is_setting <- function(value, name, data) {
  if (is.null(value) || inherits(value, "error")) {
    return(is.null(value))
  }
  column_arguments[[name]](value, nrow(data)) ||
    (is.character(value) && length(value) %in% seq_len(max(nrow(data) - 1, 1)) &&
       all(value %in% names(data)))
}

# With a column misspelt, cluster = data$shcool is NULL, and would drop the clusters.
check_not_misspelt <- function(expression, env, name) {
  if (called(expression) %in% c("$", "[[") && is.data.frame(eval(expression[[2]], env))) {
    refuse(name, " = ", deparse1(expression), " is no column of that data frame. Check its name.")
  }
}

check_length <- function(value, name, data) {
  if (name != "holdout" && is.atomic(value) && !is.character(value) && length(value) > 1) {
    refuse(
      name, " has ", length(value), " values, but the data has ", nrow(data), " rows. Give a ",
      "column name, or one value for each row."
    )
  }
}

warn_of_both <- function(symbol, value, name, data) {
  label <- as.character(symbol)
  if (is.name(symbol) && !identical(unname(value), label) &&
        !identical(unname(value), data[[label]])) {
    caution(
      "In ", name, " = ", label, ", ", quoted(label), " is both a variable of yours and a column ",
      "of the data. The variable was used. For the column write ", name, " = ", deparse1(label),
      "; for the variable without this warning, ", name, " = !!", label, "."
    )
  }
}

formula_columns <- function(formula, name) {
  if (length(formula) != 2) {
    refuse("A formula for ", name, " has nothing left of the ~, as in ", name, " = ~x.")
  }
  side <- formula[[2]]
  if (name == "cluster" && called(side) == "+") {
    # In fixest and sandwich this asks for two-way clustering, which crossing would understate.
    refuse(
      "There is no two-way clustering. Give the unit that was randomized as cluster, or write ",
      "cluster = ~a:b if it takes two columns to name it."
    )
  }
  if (name %in% c("strata", "cluster", "secondary_outcomes")) crossed_parts(side) else list(side)
}

crossed_parts <- function(side) {
  if (!called(side) %in% c("+", ":", "*", "(")) {
    return(list(side))
  }
  do.call(c, lapply(operands(side), crossed_parts))
}

# As all.vars(), but without the b of a$b.
free_names <- function(expression) {
  if (!is.call(expression)) {
    return(if (is.name(expression)) as.character(expression))
  }
  parts <- operands(expression)
  unlist(lapply(if (called(expression) == "$") parts[1] else parts, free_names))
}

is_number <- function(x) {
  is.numeric(x) && length(x) == 1
}

is_python <- function(x) {
  inherits(x, "python.builtin.object")
}

is_earlier_holdout <- function(x) {
  is.logical(x) && length(x) > 1 && !is.null(names(x))
}

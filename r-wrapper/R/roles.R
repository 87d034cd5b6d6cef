# Give each role in the design, such as treatment or cluster, its columns of the data.

# Returns the arguments' values, the data with any columns that they add, the recipes for
# computing those again, and for each role the `sources`: the columns that it draws on.
assign_roles <- function(quosures, terms, data) {
  roles <- list(arguments = list(), data = data, recipes = list(), sources = list())
  for (name in names(quosures)) {
    if (name %in% names(column_arguments)) {
      roles <- assign_role(roles, name, read_column_argument(quosures[[name]], name, data))
    } else {
      roles$arguments[name] <- list(argument_value(quosures[[name]], name))
    }
  }
  for (name in names(terms)) {
    given <- roles$arguments[[name]]
    roles <- assign_role(roles, name, terms[[name]])
    if (!is.null(given) && !setequal(given, roles$arguments[[name]])) {
      refuse(
        "The formula has ", name, "() of ", quoted(roles$arguments[[name]]), ", but the argument ",
        name, " is ", quoted(given), ". Give it in one place."
      )
    }
  }
  roles
}

assign_role <- function(roles, name, found) {
  roles$arguments[name] <- list(found[["value"]])
  if (is.character(found[["value"]]) && !column_arguments[[name]](found$value, nrow(roles$data))) {
    roles$sources[[name]] <- unname(found$value)
  }
  if (!is.null(found[["vector"]])) {
    roles <- add_vector(roles, name, found$vector, found$expression)
  }
  for (expression in found[["columns"]]) {
    roles <- add_expression(roles, name, expression, found$env)
  }
  roles
}

add_column <- function(roles, name, column, sources = NULL) {
  roles$arguments[[name]] <- unique(c(roles$arguments[[name]], column))
  roles$sources[[name]] <- unique(c(roles$sources[[name]], column, sources))
  roles
}

# A vector such as data$w is the column that it equals. Any other becomes a column, which new data
# must then have.
add_vector <- function(roles, name, values, expression) {
  values <- without_missing_codes(values)
  mentioned <- intersect(all.vars(expression), names(roles$data))
  for (column in union(mentioned, names(roles$data))) {
    if (identical(roles$data[[column]], values)) {
      return(add_column(roles, name, column))
    }
  }
  label <- if (is.language(expression)) deparse1(expression, backtick = FALSE) else name
  label <- utils::tail(make.unique(c(names(roles$data), label)), 1)
  roles$data[[label]] <- values
  add_column(roles, name, label, mentioned)
}

add_expression <- function(roles, name, expression, env) {
  label <- deparse1(expression, backtick = FALSE)
  if (is.call(expression) && any(free_names(expression) %in% names(roles$data))) {
    return(add_recipe(roles, name, expression, label, env))
  }
  # A name that is neither a column nor a variable goes on: Python's error suggests the nearest.
  value <- label
  if (!label %in% names(roles$data)) {
    value <- tryCatch(eval(expression, env), error = function(error) label)
  }
  if (is.function(value)) value <- label
  if (is_string(value)) {
    return(add_column(roles, name, value))
  }
  add_vector(roles, name, evaluate_term(value, label, roles$data, env), expression)
}

add_recipe <- function(roles, name, expression, label, env) {
  data <- with_caller_columns(roles$data, expression, env)
  expression <- name_caller_columns(expression, data)
  inputs <- without_blanks(data, all.vars(expression))
  expression <- freeze_statistics(expression, inputs, env)
  values <- evaluate_term(expression, label, inputs, env)
  if (NCOL(values) != 1) {
    refuse(name, " = ", label, " gives several columns. Make it one column.")
  }
  variable <- list(expression = expression, label = label, values = values)
  # Of the roles, only the reference and a cost are part of the rule, and so needed to predict.
  recipe <- new_recipe(variable, data, env, is_outcome = !name %in% c("reference", "cost"))
  data[recipe$outputs] <- split_columns(values)
  roles$data <- data
  # A later test holds out all of its rows.
  if (name != "holdout") roles$recipes <- c(roles$recipes, list(recipe))
  add_column(roles, name, recipe$outputs, recipe$inputs)
}

# Read a formula as lm() does, and write the formula that Python will analyse.

# Returns the data's `rows` with any columns that the formula adds, the recipes for computing
# those again, and the formula, `adjust` and their labels as Python wants them.
read_formula <- function(formula, data, reserved, rows = NULL, adjust = NULL) {
  env <- environment(formula)
  left <- formula[[2]]
  if ("." %in% all.vars(formula[[3]]) && "." %in% all.vars(adjust$side)) {
    refuse("The formula and adjust cannot both have a dot. Name the covariates in one of them.")
  }
  # A dot in either list of covariates leaves out the columns of the other.
  expand <- function(side, other) {
    taken <- c(all.vars(left), reserved, all.vars(other), "")
    expand_terms(replace_dot(side, setdiff(names(data), taken)))
  }
  expanded <- expand(formula[[3]], adjust$side)
  model <- without_design(expanded)
  adjusting <- if (!is.null(adjust)) expand(adjust$side, formula[[3]])

  parts <- list(
    outcome = outcome_parts(left, data, env, rows), covariate = model$variables,
    adjust = adjusting$variables
  )
  roles <- rep(names(parts), lengths(parts))
  expressions <- do.call(c, unname(parts))
  envs <- list(outcome = env, covariate = env, adjust = adjust$env)[roles]
  for (i in seq_along(roles)) data <- with_caller_columns(data, expressions[[i]], envs[[i]])
  if (!is.null(rows)) data <- take_rows(data, rows)
  variables <- Map(function(x, env) read_variable(x, data, env), expressions, unname(envs))
  variables <- keep_faithful_code(variables, data)
  check_outcomes(variables[roles == "outcome"], data)

  read <- code_variables(variables, data, envs, is_outcome = roles != "covariate")
  columns <- lapply(variables, `[[`, "columns")
  label <- deparse1(left, backtick = FALSE)
  outcome <- python_outcome(read$codes[roles == "outcome"], label)
  c(read[c("data", "recipes", "labels")], list(
    columns = unique(unlist(columns)), full_formula = write_out(formula, expanded$labels),
    outcomes = vapply(variables[roles == "outcome"], `[[`, "", "label"),
    adjust = if (!is.null(adjust)) python_terms(read$codes[roles == "adjust"], adjusting$terms),
    formula = list(
      r = deparse1(formula),
      python = paste(outcome, "~", python_terms(read$codes[roles == "covariate"], model$terms)),
      outcome = label,
      adjust = if (!is.null(adjust)) deparse1(adjust$side),
      outcome_columns = as.list(unique(unlist(columns[roles == "outcome"]))),
      covariate_columns = as.list(unlist(columns[roles != "outcome"]))
    )
  ))
}

# Gives each variable its `codes` in Python. One that has none becomes columns, by a recipe.
code_variables <- function(variables, data, envs, is_outcome) {
  recipes <- list()
  labels <- list()
  codes <- vector("list", length(variables))
  for (i in seq_along(variables)) {
    variable <- variables[[i]]
    if (is.null(variable$code)) {
      recipe <- new_recipe(variable, data, envs[[i]], is_outcome[i])
      data[recipe$outputs] <- split_columns(variable$values)
      recipes <- c(recipes, list(recipe))
      codes[[i]] <- python_name(recipe$outputs)
    } else {
      codes[[i]] <- variable$code
      if (is.call(variable$expression)) labels[[variable$code]] <- variable$label
    }
  }
  list(data = data, recipes = recipes, labels = labels, codes = codes)
}

two_sided <- function(formula, env) {
  if (is_string(formula)) {
    formula <- tryCatch(stats::as.formula(formula, env), error = function(error) NULL)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse(
      "The formula needs an outcome, a ~ and covariates, as in y ~ x1 + x2 or y ~ . for all ",
      "other columns. It comes first, and the data second."
    )
  }
  if (is.null(environment(formula))) environment(formula) <- env
  formula
}

replace_dot <- function(side, columns) {
  if (identical(side, quote(.))) {
    return(balanced(lapply(columns, as.name), function(a, b) call("(", call("+", a, b))))
  }
  if (!"." %in% all.names(side) || !called(side) %in% formula_operators) {
    return(side)
  }
  as.call(c(side[[1]], lapply(as.list(side)[-1], replace_dot, columns)))
}

formula_operators <- c("+", "-", "*", "/", ":", "^", "(", "%in%")

called <- function(expression) {
  if (is.call(expression)) deparse1(expression[[1]], backtick = FALSE) else ""
}

# Adds up pairwise, because a flat sum of thousands of terms nests too deeply to parse.
balanced <- function(items, add) {
  if (length(items) < 2) {
    return(if (length(items)) items[[1]] else 1)
  }
  half <- seq_len(length(items) %/% 2)
  add(balanced(items[half], add), balanced(items[-half], add))
}

# The variables that remain after subtraction, and for each term the positions of its variables.
expand_terms <- function(side) {
  expanded <- tryCatch(
    stats::terms(stats::as.formula(call("~", side)), keep.order = TRUE, allowDotAsName = TRUE),
    error = function(error) refuse("The formula cannot be read: ", conditionMessage(error), ".")
  )
  for (i in attr(expanded, "offset")) check_nested(attr(expanded, "variables")[[i + 1]])
  if (!length(attr(expanded, "term.labels"))) {
    return(list(variables = list(), terms = list()))
  }
  members <- attr(expanded, "factors") > 0
  used <- rowSums(members) > 0
  list(
    variables = as.list(attr(expanded, "variables"))[-1][used],
    terms = lapply(seq_len(ncol(members)), function(j) which(members[used, j])),
    labels = attr(expanded, "term.labels")
  )
}

without_design <- function(model) {
  kept <- which(!vapply(model$variables, plain_name, "") %in% honoured_terms)
  terms <- lapply(model$terms, match, kept)
  list(variables = model$variables[kept], terms = Filter(Negate(anyNA), terms))
}

# The formula without a dot, as update() needs it.
write_out <- function(formula, labels) {
  if ("." %in% all.vars(formula[[3]])) {
    add <- function(a, b) call("+", a, b)
    terms <- lapply(labels, str2lang)
    flat <- length(terms) %in% seq_len(longest_flat_sum)
    formula[[3]] <- if (flat) Reduce(add, terms) else balanced(terms, add)
  }
  formula
}

# Longer sums nest too deeply for R to save and print.
longest_flat_sum <- 500

python_outcome <- function(codes, label) {
  if (any(lengths(codes) != 1)) {
    refuse(
      "The outcome ", quoted(label), " gives several columns. Name one outcome, and the others ",
      "as secondary_outcomes. Write a censored time as Surv(time, event)."
    )
  }
  if (length(codes) == 1) codes[[1]] else paste0("Surv(", codes[[1]], ", ", codes[[2]], ")")
}

python_terms <- function(codes, terms) {
  add <- function(a, b) paste0("(", a, " + ", b, ")")
  sums <- vapply(codes, balanced, "", add)
  products <- vapply(terms, function(members) paste(sums[members], collapse = ":"), "")
  as.character(balanced(products, add))
}

# Terms of a formula that describe the design. Each is honoured or refused: read as a covariate,
# it would leave the test blind to the design, and the p-value too small.

# Each means the argument of the same name.
honoured_terms <- c("cluster", "strata")

group_remedy <- paste(
  "Give the groups that were randomized as a whole as cluster =, and the blocks within which",
  "treatment was assigned as strata =."
)
refused_terms <- c(
  frailty = group_remedy, frailty.gamma = group_remedy, frailty.gaussian = group_remedy,
  frailty.t = group_remedy, Error = group_remedy, strat = group_remedy,
  offset = foreign_arguments[["offset"]],
  tt = "A subgroup is defined by what was known before treatment, so use the column itself."
)

# Returns, under the name of each argument that the formula sets, its columns as expressions.
design_terms <- function(formula) {
  model <- expand_terms(formula[[3]])
  check_nested(formula[[2]])
  found <- list()
  for (i in seq_along(model$variables)) {
    term <- model$variables[[i]]
    name <- plain_name(term)
    if (name %in% c("|", "||")) {
      refuse(
        "The formula has ", quoted(deparse1(term)), ", but there are no random or fixed effects. ",
        group_remedy, " For a logical \"or\", write I(a | b)."
      )
    }
    if (!name %in% honoured_terms) {
      check_nested(term)
      next
    }
    check_design_term(term, Filter(function(members) i %in% members, model$terms))
    if (name == "cluster" && !is.null(found[[name]])) {
      refuse("There is no two-way clustering. Keep the one cluster() that was randomized.")
    }
    columns <- c(found[[name]]$columns, do.call(c, lapply(operands(term), crossed_columns, name)))
    found[[name]] <- list(columns = columns, env = environment(formula))
  }
  found
}

crossed_columns <- function(expression, name) {
  formula_columns(call("~", expression), name)
}

check_design_term <- function(term, products) {
  if (any(lengths(products) > 1)) {
    refuse_misplaced(term)
  }
  if (length(term) < 2 || any(nzchar(names(term)))) {
    refuse(
      "The term ", quoted(deparse1(term)), " takes columns and no options, as in ",
      plain_name(term), "(site)."
    )
  }
  for (part in operands(term)) check_nested(part)
}

check_nested <- function(expression) {
  name <- plain_name(expression)
  if (name %in% names(refused_terms)) {
    refuse(
      "The term ", quoted(deparse1(expression)), " has no meaning here. ", refused_terms[[name]]
    )
  }
  if (name %in% honoured_terms) {
    refuse_misplaced(expression)
  }
  for (part in operands(expression)) check_nested(part)
}

refuse_misplaced <- function(term) {
  refuse(
    "The term ", quoted(deparse1(term)), " describes the design, so it cannot be part of another ",
    "term. Add it by itself, as in y ~ x + ", deparse1(term), "."
  )
}

# The name of the function called, without its package.
plain_name <- function(expression) {
  sub("^[[:alnum:].]+:::?", "", called(expression))
}

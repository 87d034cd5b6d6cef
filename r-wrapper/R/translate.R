# Respell a term in Python, so that a saved rule needs no R. NULL means that it cannot be done.
#
# Python makes a term missing wherever one of its columns is, so only expressions for which R
# does the same are respelled. The exception is a term built wholly from is.na() and %in%, which
# is never missing in either language.

translate <- function(expression, data, env) {
  scope <- list(data = data, env = env)
  tryCatch(
    switch(function_name(expression, env),
      factor = , as.factor = respell_factor(operands(expression), scope),
      poly = respell_poly(expression, scope),
      paste0("I(", with_columns(respell(expression, scope))$code, ")")
    ),
    sigtest_untranslatable = function(condition) NULL
  )
}

need <- function(condition) {
  if (!isTRUE(condition)) stop(errorCondition("", class = "sigtest_untranslatable"))
}

with_columns <- function(node) {
  need(length(node$columns) > 0)
  node
}

# The name of the function called, unless the user has given that name another meaning.
function_name <- function(expression, env) {
  name <- called(expression)
  if (!grepl("^(base|stats)::", name)) {
    usual <- if (name == "poly") stats::poly else if (nzchar(name)) get0(name, baseenv())
    if (is.null(usual) || !identical(get0(name, env, mode = "function"), usual)) name <- "unknown"
  }
  sub("^(base|stats)::", "", name)
}

new_node <- function(code, type, parts = list(), complete = FALSE) {
  columns <- unique(unlist(lapply(parts, `[[`, "columns")))
  list(code = code, type = type, columns = columns, complete = complete)
}

respell <- function(expression, scope) {
  if (is.name(expression) && as.character(expression) %in% names(scope$data)) {
    name <- as.character(expression)
    need(NCOL(scope$data[[name]]) == 1)
    return(new_node(python_name(name), column_type(scope$data[[name]]), list(list(columns = name))))
  }
  if (!any(all.vars(expression) %in% names(scope$data))) {
    value <- constant(expression, scope)
    need(length(value) == 1)
    return(new_node(python_literal(value), column_type(value)))
  }
  name <- function_name(expression, scope$env)
  arguments <- operands(expression)
  if (name %in% c("is.na", "%in%")) {
    return(respell_membership(arguments, scope))
  }
  need(all(names(arguments) %in% c("", if (name == "log") "base", if (name == "round") "digits")))
  respell_call(name, lapply(unname(arguments), respell, scope))
}

respell_call <- function(name, parts) {
  if (name %in% c("(", "I")) {
    return(parts[[1]])
  }
  if (name %in% c("!", "&", "|")) {
    return(respell_logic(name, parts))
  }
  need(!any(vapply(parts, `[[`, TRUE, "complete")))
  if (name %in% c("==", "!=", "<", "<=", ">", ">=")) {
    return(respell_comparison(name, parts))
  }
  if (name == "ifelse") {
    return(respell_ifelse(parts))
  }
  template <- arithmetic[paste(name, length(parts))]
  need(!is.na(template))
  new_node(do.call(sprintf, c(unname(template), lapply(parts, number_code))), "number", parts)
}

# By function and number of arguments.
arithmetic <- c(
  "+ 1" = "%s", "- 1" = "(-%s)", "+ 2" = "(%s + %s)", "- 2" = "(%s - %s)", "* 2" = "(%s * %s)",
  "/ 2" = "(%s / %s)", "^ 2" = "(%s ** %s)", "%% 2" = "(%s %% %s)", "%/% 2" = "(%s // %s)",
  "log 1" = "log(%s)", "log 2" = "(log(%s) / log(%s))", "log2 1" = "log2(%s)",
  "log10 1" = "log10(%s)", "log1p 1" = "log1p(%s)", "exp 1" = "exp(%s)", "sqrt 1" = "sqrt(%s)",
  "abs 1" = "abs(%s)", "sign 1" = "sign(%s)", "floor 1" = "floor(%s)",
  "ceiling 1" = "ceiling(%s)", "round 1" = "round(%s)", "round 2" = "round(%s, %s)",
  "pmin 2" = "pmin(%s, %s)", "pmax 2" = "pmax(%s, %s)", "scale 1" = "scale(%s)",
  "sin 1" = "np.sin(%s)", "cos 1" = "np.cos(%s)", "tanh 1" = "np.tanh(%s)",
  "asinh 1" = "np.arcsinh(%s)", "expm1 1" = "np.expm1(%s)",
  "as.numeric 1" = "%s", "as.double 1" = "%s", "as.integer 1" = "np.trunc(%s)"
)

# Adding two numpy booleans would be a logical "or".
number_code <- function(node) {
  need(node$type %in% c("number", "logical"))
  if (node$type == "number") node$code else paste0("(", node$code, " * 1.0)")
}

respell_comparison <- function(name, parts) {
  types <- vapply(parts, `[[`, "", "type")
  codes <- vapply(parts, `[[`, "", "code")
  if (any(types == "text")) {
    # The order of text depends on the locale, and two factors may differ in their levels.
    literal <- lengths(lapply(parts, `[[`, "columns")) == 0
    need(name %in% c("==", "!=") && all(types == "text") && any(literal))
  } else {
    codes <- vapply(parts, number_code, "")
  }
  new_node(paste0("(", codes[1], " ", name, " ", codes[2], ")"), "logical", parts)
}

respell_logic <- function(name, parts) {
  need(all(vapply(parts, `[[`, "", "type") == "logical"))
  first <- parts[[1]]
  if (name == "!") {
    return(new_node(paste0("(", first$code, " == False)"), "logical", parts, first$complete))
  }
  # In R, FALSE & NA is FALSE. That cannot arise if both sides are missing together.
  second <- parts[[2]]
  need(first$complete == second$complete)
  need(first$complete || setequal(first$columns, second$columns))
  code <- paste0("(", first$code, " ", name, " ", second$code, ")")
  new_node(code, "logical", parts, first$complete)
}

respell_ifelse <- function(parts) {
  need(length(parts) == 3 && parts[[1]]$type == "logical" && parts[[2]]$type == parts[[3]]$type)
  codes <- paste(vapply(parts, `[[`, "", "code"), collapse = ", ")
  node <- new_node(paste0("ifelse(", codes, ")"), parts[[2]]$type, parts)
  need(node$type != "other" && all(node$columns %in% parts[[1]]$columns))
  node
}

respell_membership <- function(arguments, scope) {
  need(is.name(arguments[[1]]))
  column <- with_columns(respell(arguments[[1]], scope))
  code <- paste0(column$code, ".isna()")
  if (length(arguments) == 2) {
    values <- constant(arguments[[2]], scope)
    need(column_type(values) == column$type && length(values) <= 50)
    listed <- paste(vapply(values, python_literal, ""), collapse = ", ")
    code <- sprintf("(%s.isin([%s]) & %s.notna())", column$code, listed, column$code)
  }
  new_node(code, "logical", list(column), complete = TRUE)
}

respell_factor <- function(arguments, scope) {
  need(length(arguments) == 1)
  node <- with_columns(respell(arguments[[1]], scope))
  # In R, factor() keeps the order of an ordered factor.
  ordered <- is.name(arguments[[1]]) && is.ordered(scope$data[[node$columns]])
  if (ordered) node$code else paste0("C(", node$code, ")")
}

respell_poly <- function(expression, scope) {
  given <- tryCatch(
    as.list(match.call(function(x, degree, raw) NULL, expression)),
    error = function(error) need(FALSE)
  )
  node <- with_columns(respell(given$x, scope))
  degree <- constant(if (is.null(given$degree)) 1 else given$degree, scope)
  need(is.numeric(degree) && length(degree) == 1 && !node$complete)
  raw <- if (!is.null(given$raw)) paste0(", raw=", python_literal(constant(given$raw, scope)))
  paste0("poly(", number_code(node), ", ", python_literal(degree), raw, ")")
}

constant <- function(expression, scope) {
  need(!any(all.vars(expression) %in% names(scope$data)))
  value <- tryCatch(eval(expression, scope$env), error = function(error) NULL)
  need(!is.object(value) && column_type(value) != "other" && !anyNA(value))
  need(is.character(value) || all(is.finite(value)))
  value
}

# Python reads a labelled column as its labels, so there it is text.
column_type <- function(x) {
  if (is.factor(x) || is.character(x) || inherits(x, "haven_labelled")) {
    return("text")
  }
  if (is.logical(x)) "logical" else if (is.numeric(x)) "number" else "other"
}

python_name <- function(names) {
  ifelse(grepl("`", names, fixed = TRUE), paste0("Q(\"", names, "\")"), paste0("`", names, "`"))
}

python_literal <- function(value) {
  if (is.logical(value)) {
    return(if (value) "True" else "False")
  }
  if (is.character(value)) {
    # Escaped, so that no quote, bracket or tilde in a level can be taken for syntax.
    points <- utf8ToInt(enc2utf8(value))
    plain <- points %in% c(32, 48:57, 65:90, 97:122)
    pieces <- ifelse(plain, intToUtf8(points, multiple = TRUE), sprintf("\\U%08x", points))
    return(paste0("\"", paste(pieces, collapse = ""), "\""))
  }
  text <- sprintf("%.15g", as.double(value))
  if (as.numeric(text) != value) text <- sprintf("%.17g", value)
  if (value < 0) paste0("(", text, ")") else text
}

# cut() in a formula. The call alone decides which side of a range is closed, and never the data.

most_ranges <- 10 # more were hardly meant by cut(age, 50)

# In a table, R's cut() would list the rows beyond its breaks as missing.
with_open_cuts <- function(formula) {
  env <- environment(formula)
  if (!"cut" %in% all.vars(formula) && identical(get0("cut", env, "function"), base::cut)) {
    environment(formula) <- list2env(list(cut = open_cut), parent = env)
  }
  formula
}

open_cut <- function(x, breaks, labels = NULL, ...) {
  options <- list(...)
  if (is.numeric(x) && are_inner_cuts(breaks, labels)) {
    options$right <- isTRUE(options[["right"]])
    if (is.null(labels)) labels <- range_labels(sort(breaks), options$right)
    return(do.call(base::cut, c(list(x, c(-Inf, breaks, Inf), labels), options)))
  }
  if (!is.numeric(x) || length(breaks) < 2) {
    return(base::cut(x, breaks, labels, ...))
  }
  left_out <- x[!is.na(x) & is.na(base::cut(x, breaks, FALSE, ...))]
  ends <- c(-Inf, Inf)[c(any(left_out <= min(breaks)), any(left_out >= max(breaks)))]
  ranges <- length(breaks) + length(ends) - 1
  if (is.character(labels) && length(labels) != ranges) {
    stop("the data need ", ranges, " ranges, but there are ", length(labels), " labels. Add -Inf ",
         "and Inf to the breaks, and give a label for each range", call. = FALSE)
  }
  base::cut(x, c(breaks, ends), labels, ...)
}

# Whether the call makes sense only with a range beyond each end, as in Python's cut().
are_inner_cuts <- function(breaks, labels) {
  all(is.finite(breaks)) &&
    if (is.null(labels)) length(breaks) == 2 else length(labels) == length(breaks) + 1
}

range_labels <- function(cuts, right) {
  cuts <- vapply(cuts, format, "", digits = 15, scientific = FALSE)
  forms <- if (right) c("<= %s", "> %s to %s", "> %s") else c("< %s", "%s to < %s", ">= %s")
  last <- length(cuts)
  c(sprintf(forms[1], cuts[1]), sprintf(forms[2], cuts[-last], cuts[-1]),
    sprintf(forms[3], cuts[last]))
}

# A single number of breaks is a count of ranges, but a large or fractional one was hardly meant so.
looks_like_a_cut_point <- function(breaks, values) {
  is_number(breaks) && nlevels(values) == floor(breaks) &&
    (breaks > most_ranges || breaks != floor(breaks))
}

# Warns where a call of cut() in a term does not do what it seems to say.
check_cuts <- function(expression, data, env) {
  for (part in Filter(is.call, operands(expression))) check_cuts(part, data, env)
  if (!called(expression) %in% c("cut", "base::cut")) {
    return(invisible())
  }
  given <- as.list(match.call(function(x, breaks, labels, ...) NULL, expression))[-1]
  x <- value_or_null(given[["x"]], data, env)
  breaks <- value_or_null(given[["breaks"]], data, env)
  values <- value_or_null(expression, data, env)
  term <- quoted(deparse1(expression))
  if (looks_like_a_cut_point(breaks, values)) {
    caution(
      "The term ", term, " makes ", floor(breaks), " ranges of equal width. To cut at ", breaks,
      ", write I(", deparse1(given[["x"]], backtick = TRUE), " >= ", breaks, ")."
    )
  }
  if (!is.null(values) && (lost <- sum(is.na(values) & !is.na(x))) > 0) {
    caution(
      "The term ", term, " is missing in ", lost, " rows whose values lie beyond its breaks. Add ",
      "-Inf and Inf to the breaks to give them a range."
    )
  }
}

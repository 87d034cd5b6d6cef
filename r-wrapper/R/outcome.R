# Refuse an outcome that is no amount, with a remedy that runs in R.

# Takes the outcome, or a time and an event.
check_outcomes <- function(variables, data) {
  values <- lapply(variables, function(x) if (is.null(x$values)) data[[x$label]] else x$values)
  check_outcome(variables[[1]], values[[1]])
  if (length(variables) == 2) check_event(variables[[2]], values[[2]], variables[[1]])
}

# A labelled outcome counts by its codes if they are 0 and 1. Other codes, such as 1 for yes, 2 for
# no and 9 for refused, need not be amounts, so the user must say.
check_outcome <- function(variable, values) {
  term <- deparse1(variable$expression, backtick = TRUE)
  if (is_labelled(values)) {
    levels <- arm_levels(values)
    if (is.numeric(levels$code) && is.character(levels$seen) && !all(levels$code %in% 0:1)) {
      refuse(
        "The outcome ", quoted(variable$label), " has the labels ", quoted(levels$label), ". Say ",
        "which is the event, as in I(", term, " == ", levels$code[1], ") ~ ... for ",
        quoted(levels$label[1]), ", or use the codes as amounts with as.numeric(", term, ") ~ ..."
      )
    }
  } else if (made_in_r(variable) && (is.factor(values) || is.character(values))) {
    # Python knows this term only as the name of a column, so its advice would not run.
    levels <- levels(factor(values))
    refuse(
      "The outcome ", quoted(variable$label), " is text, with the levels ",
      quoted(utils::head(levels, 8)), ". Say which level is the event, as in I(",
      equals(variable$expression, levels[length(levels)]), ") ~ ..."
    )
  }
}

made_in_r <- function(variable) {
  is.null(variable$code) || called(variable$expression) %in% c("$", "[[")
}

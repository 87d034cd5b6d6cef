# The outcome Surv(time, event). It is taken apart, so survival need not be installed.

# Returns the expression of the outcome, or those of a time and an event.
outcome_parts <- function(left, data, env, rows = NULL) {
  if (plain_name(left) == "Surv") {
    parts <- time_and_event(left)
    check_coding(parts[[2]], data, env, rows)
    return(list(in_own_unit(parts[[1]], data, env), parts[[2]]))
  }
  value <- value_or_null(left, data, env)
  if (!inherits(value, "Surv")) {
    return(list(in_own_unit(left, data, env)))
  }
  check_censoring(attr(value, "type"), left)
  list(bquote(.(left)[, "time"]), bquote(.(left)[, "status"]))
}

# Python counts a duration in days. One in another unit keeps that, also on new data.
in_own_unit <- function(time, data, env) {
  value <- value_or_null(time, data, env)
  if (!inherits(value, "difftime") || units(value) == "days") {
    return(time)
  }
  bquote(as.numeric(.(time), units = .(units(value))))
}

# Python sees only the subset's `rows`, whose status may be all 1 in a coding of 1 and 2.
check_coding <- function(event, data, env, rows) {
  codes <- if (!is.null(rows)) value_or_null(event, data, env)
  is_hidden <- is.numeric(codes) && !is_labelled(codes) && all(codes[rows] %in% c(1, NA)) &&
    2 %in% codes && !0 %in% codes
  if (is_hidden) {
    refuse(
      "The subset has no events: ", quoted(deparse1(event)), " is coded 1 (censored) and 2 ",
      "(event), and is 1 in all its rows. If 1 is the event, write ", equals(event, 1), "."
    )
  }
}

# The condition that an expression has a value, with any brackets that it needs.
equals <- function(expression, value) {
  deparse1(call("==", expression, value), backtick = TRUE, control = NULL)
}

time_and_event <- function(left) {
  given <- tryCatch(
    as.list(match.call(function(time, time2, event, type, origin) NULL, left))[-1],
    error = function(error) list()
  )
  seconds <- given[intersect(c("time2", "event"), names(given))]
  type <- given[["type"]]
  check_censoring(if (!is.null(type)) type else if (length(seconds) == 2) "counting", left)
  if (is.null(given[["time"]]) || length(seconds) != 1 || !is.null(given[["origin"]])) {
    refuse(
      quoted(deparse1(left)), " must have a time and an event, and nothing else, as in ",
      "Surv(days, died)."
    )
  }
  list(given[["time"]], seconds[[1]])
}

check_censoring <- function(type, left) {
  if (!is.null(type) && !identical(type, "right")) {
    refuse(
      quoted(deparse1(left)), " is of the type ", deparse1(type), ", but only censoring on the ",
      "right is supported: no delayed entry, intervals or several kinds of event. Give each unit ",
      "one row, and write Surv(time, event) with the time since randomization."
    )
  }
}

# Labels such as 1 = yes and 2 = no would turn R's own coding, in which 2 is the event, around.
check_event <- function(variable, values, time) {
  ask <- function(what, levels, code, meaning = "") {
    refuse(
      "The event ", quoted(variable$label), " has the ", what, " ", quoted(utils::head(levels, 8)),
      ". Say which is the event, as in Surv(", deparse1(time$expression, backtick = TRUE), ", ",
      equals(variable$expression, code), ")", meaning, "."
    )
  }
  if (is_labelled(values) && !is_indicator(values)) {
    levels <- arm_levels(values)
    ask("labels", levels$seen, levels$code[1], paste0(" for ", quoted(levels$seen[1])))
  }
  # Python knows such a term only as the name of a column, so its advice would not run.
  if (made_in_r(variable) && !is_labelled(values)) {
    codes <- sort(unique(as.vector(values)))
    if (is.character(codes) || !(all(codes %in% 0:1) || all(codes %in% 1:2))) {
      ask("values", codes, codes[length(codes)])
    }
  }
}

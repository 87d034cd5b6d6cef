# Match the levels that the user names to a treatment column that is a factor or has value labels.

# Their storage is not what Python sees.
other_classes <- c("Date", "POSIXct", "difftime", "integer64", "matrix")

# Returns the arguments, with `treated` and `control` as Python will see the levels.
name_arms <- function(arguments, data) {
  treatment <- arguments[["treatment"]]
  column <- if (is_string(treatment)) data[[treatment]]
  if (!mode(column) %in% c("numeric", "character") || inherits(column, other_classes)) {
    return(arguments)
  }
  levels <- arm_levels(column)
  for (given in Filter(is.character, arguments[c("treated", "control")])) {
    check_shared_labels(setdiff(given, levels$code), column)
  }
  arms <- lapply(arguments[c("treated", "control")], as_seen, levels)
  if (all(lengths(arms) == 0) && nrow(levels) == 2) arms$treated <- obvious_arm(levels, treatment)
  arguments[names(arms)] <- arms
  arguments
}

# What matches no level goes on as it is, for Python to refuse.
as_seen <- function(given, levels) {
  if (!is.atomic(given) || !length(given)) {
    return(given)
  }
  wanted <- if (is_labelled(given)) as.vector(unclass(given)) else as.vector(given)
  by_label <- is.character(wanted) && all(wanted %in% stats::na.omit(levels$label))
  position <- match(wanted, if (by_label) levels$label else levels$code)
  if (anyNA(position)) given else levels$seen[position]
}

# For each value of the column: its code, its label, and which of the two Python sees.
arm_levels <- function(column) {
  code <- as.vector(sort(unique(present_values(column))))
  label <- level_names(code, column)
  seen <- if (is.character(code) || !anyNA(label)) ifelse(is.na(label), code, label) else code
  data.frame(code = code, label = label, seen = seen)
}

obvious_arm <- function(levels, treatment) {
  for (codes in list(c("0", "1"), c("FALSE", "TRUE"))) {
    if (setequal(levels$code, codes)) {
      return(levels$seen[levels$code == codes[2]])
    }
  }
  refuse(
    "The treatment ", quoted(treatment), " has the levels ", quoted(levels$seen), ". Say which ",
    "is the treated one, as in treated = ", deparse1(levels$seen[2], control = NULL), "."
  )
}

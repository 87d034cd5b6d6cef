# haven's labelled vectors. Python reads one as its labels if every value has a label.

is_labelled <- function(x) {
  inherits(x, "haven_labelled")
}

# Puts NA in place of SPSS's codes for missing, which R's own functions would take for values.
without_missing_codes <- function(x) {
  if (!is_labelled(x) || is.null(c(attr(x, "na_values"), attr(x, "na_range")))) {
    return(x)
  }
  values <- as.vector(unclass(x))
  absent <- values %in% attr(x, "na_values")
  bounds <- attr(x, "na_range")
  if (length(bounds)) absent <- absent | (values >= bounds[1] & values <= bounds[2]) %in% TRUE
  values[absent] <- NA
  attributes(values) <- attributes(x)[setdiff(names(attributes(x)), c("na_values", "na_range"))]
  class(values) <- setdiff(class(x), "haven_labelled_spss")
  values
}

present_values <- function(x) {
  if (is_labelled(x)) x <- as.vector(unclass(without_missing_codes(x)))
  x[!is.na(x)]
}

# R's arithmetic copies attributes, so x / 7 would have the label of x. Unless haven is loaded, it
# would have the value labels too.
without_inherited_labels <- function(values, expression) {
  if (is.call(expression)) attr(values, "label") <- NULL
  is_computed <- any(all.names(expression) %in% sub(" .*", "", names(arithmetic)))
  if (is_labelled(values) && is_computed) as.vector(unclass(values)) else values
}

# The levels that Python gives these codes. A label that does not identify its code has the code
# added. This mirrors _level_names() in sigtest/tables/rframes.py.
level_names <- function(codes, column) {
  labels <- if (is_labelled(column)) attr(column, "labels", exact = TRUE)
  labels <- labels[!is.na(labels)]
  words <- as.character(names(labels))
  code_words <- function(x) if (is.character(x)) x else sprintf("%.15g", as.double(x))
  unlabelled <- if (is.character(codes)) setdiff(present_values(column), labels)
  is_unclear <- words %in% c(words[duplicated(words)], unlabelled)
  words[is_unclear] <- paste0(words, " (", code_words(labels), ")")[is_unclear]
  is_blank <- grepl("^ *$", names(labels), useBytes = TRUE)
  words[is_blank] <- code_words(labels)[is_blank]
  words[match(codes, labels)]
}

# Refuses a label that several codes share, where it is to name one.
check_shared_labels <- function(text, column) {
  labels <- attr(column, "labels", exact = TRUE)
  for (word in intersect(text, names(labels)[duplicated(names(labels))])) {
    codes <- unname(labels[names(labels) == word])
    refuse(
      "The label ", quoted(word), " belongs to several codes, ", paste(codes, collapse = " and "),
      ". Name one of them, or all as in ", deparse1(codes, control = NULL), "."
    )
  }
}

is_indicator <- function(x) {
  all(present_values(x) %in% 0:1)
}

# Returns the columns as a list to evaluate in, where sex == "female" compares with a value label.
with_label_comparisons <- function(data) {
  if (!any(vapply(data, is_labelled, TRUE))) {
    return(data)
  }
  by_label <- function(compare) function(a, b) compare(as_codes(a, b), as_codes(b, a))
  c(as.list(data), lapply(list(`==` = `==`, `!=` = `!=`, `%in%` = `%in%`), by_label))
}

# Puts the codes of a labelled `column` in place of text that names its labels.
as_codes <- function(text, column) {
  labels <- attr(column, "labels", exact = TRUE)
  if (any(!is_labelled(column), !is.character(text), is_labelled(text), is.null(labels))) {
    return(text)
  }
  check_shared_labels(setdiff(text, if (is.character(labels)) labels), column)
  names(labels) <- ifelse(names(labels) %in% text, names(labels), level_names(labels, column))
  if (is.character(labels)) {
    is_label <- text %in% setdiff(names(labels), c(labels, unclass(column)))
    return(replace(text, is_label, labels[text[is_label]]))
  }
  codes <- unname(labels[match(text, names(labels))])
  codes[is.na(codes)] <- suppressWarnings(as.numeric(text[is.na(codes)]))
  if (any(unknown <- is.na(codes) & !is.na(text))) {
    stop(quoted(text[unknown][1]), " is none of the labels ", quoted(names(labels)), call. = FALSE)
  }
  codes
}

# Drops the labels of columns that must be numbers, such as weights.
with_codes <- function(data, names) {
  for (name in intersect(names, names(data))) {
    if (is_labelled(data[[name]])) attr(data[[name]], "labels") <- NULL
  }
  data
}

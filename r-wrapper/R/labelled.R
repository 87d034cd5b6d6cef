# haven's labelled vectors. Python reads one as its labels if every value has a label.

is_labelled <- function(x) {
  inherits(x, "haven_labelled")
}

# The values without those that are missing, also by SPSS's codes.
present_values <- function(x) {
  if (!is_labelled(x)) {
    return(x[!is.na(x)])
  }
  values <- as.vector(unclass(x))
  absent <- is.na(values) | values %in% attr(x, "na_values")
  bounds <- attr(x, "na_range")
  if (length(bounds)) absent <- absent | (values >= bounds[1] & values <= bounds[2])
  values[!absent]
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
  if (!is_labelled(column) || !is.character(text) || is_labelled(text) || is.null(labels)) {
    return(text)
  }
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

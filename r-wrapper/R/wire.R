# Pack values as lists, scalars and bytes. reticulate's own conversion turns NA into ordinary
# values, so vectors travel as their storage and attributes, which Python then interprets.

meaningful_attributes <- c(
  "class", "levels", "tzone", "units", "label", "labels", "na_values", "na_range"
)

pack_vector <- function(x, wanted = meaningful_attributes) {
  packed <- list(storage = typeof(x), bytes = raw(), attributes = list())
  if (!typeof(x) %in% c("logical", "integer", "double", "character")) {
    return(packed)
  }
  kept <- attributes(x)[intersect(names(attributes(x)), wanted)]
  packed$attributes <- lapply(kept, pack_vector, wanted = "names")
  attributes(x) <- NULL
  if (is.character(x)) {
    texts <- unique(x[!is.na(x)])
    packed$texts <- as.list(enc2utf8(texts))
    x <- match(x, texts, nomatch = 0L)
  }
  packed$bytes <- writeBin(x, raw())
  packed
}

pack_frame <- function(columns, rows = nrow(columns)) {
  list(
    rows = rows,
    names = as.list(enc2utf8(as.character(names(columns)))),
    columns = unname(lapply(columns, pack_vector))
  )
}

pack_argument <- function(value, name) {
  if (is.data.frame(value)) {
    return(list(frame = pack_frame(value)))
  }
  if (inherits(value, "sigtest")) {
    return(list(fit = fit_state(value)))
  }
  if (is.null(value) || is_python(value)) {
    return(list(value = value))
  }
  if (!is.atomic(value)) {
    refuse(name, " cannot be an R ", class(value)[1], ". See ?sigsubgroup for what it takes.")
  }
  if (inherits(value, "difftime")) {
    refuse(
      name, " must be a number in the unit of the times, such as as.numeric(", name,
      ", units = \"days\")."
    )
  }
  if (length(value) != 1) {
    return(list(vector = pack_vector(value)))
  }
  if (is.na(value)) {
    refuse(name, " is NA. Give it a value, or leave it out.")
  }
  list(value = as.vector(value))
}

# A list, so that one name does not arrive as a string.
pack_names <- function(names) {
  if (!is.null(names)) as.list(unname(names))
}

# A column without rows arrives as an empty list.
unpack_table <- function(columns) {
  columns <- lapply(columns, function(x) if (length(x)) replace(x, is.na(x), NA) else logical())
  as.data.frame(columns, optional = TRUE)
}

# Tibbles and data.tables index in their own ways, and a data.table would change in place.
plain_frame <- function(data, argument) {
  if (is.list(data) && !is.object(data) && length(unique(lengths(data))) == 1) {
    data <- list2DF(data)
  }
  if (!is.data.frame(data)) {
    refuse(argument, " must be a data frame, not ", class(data)[1], ". See as.data.frame().")
  }
  columns <- lapply(data, function(x) if (inherits(x, "POSIXlt")) as.POSIXct(x) else x)
  columns <- lapply(columns, without_missing_codes)
  structure(columns, class = "data.frame", row.names = .row_names_info(data, 0L))
}

is_string <- function(x) {
  is.character(x) && length(x) == 1 && !is.na(x)
}

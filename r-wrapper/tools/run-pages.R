# Run the ```r blocks of Markdown pages, top to bottom, each page in an environment of its own.

r_blocks <- function(page) {
  lines <- readLines(page, encoding = "UTF-8")
  ends <- grep("^```\\s*$", lines)
  lapply(grep("^```[rR]\\s*$", lines), function(start) {
    parse(text = lines[seq(start + 1, min(ends[ends > start]) - 1)])
  })
}

for (page in commandArgs(trailingOnly = TRUE)) {
  scope <- new.env()
  for (block in r_blocks(page)) {
    message("Running a block of ", basename(page))
    source(exprs = block, local = scope, print.eval = TRUE)
  }
}

# The forest plot of a subgroup table. See sigtest/report/subgroups/forest.py for its tables.

# The columns of text lie in the same panel as the forest, so that the result is one ggplot. The
# axis is drawn only under the forest.
draw_table <- function(tables, texts) {
  axis <- tables$axis
  is_log <- texts$scale == "log"
  # The value that lies this many points from the forest's left end.
  at <- function(points) {
    part <- points / axis$forest
    if (is_log) axis$low * (axis$high / axis$low)^part else axis$low + (axis$high - axis$low) * part
  }
  ends <- at(c(-axis$left, axis$forest + axis$right))
  bottom <- 0.5 - axis$lines
  cells <- tables$cells
  cells$x <- at(ifelse(cells$side == "left", -cells$points, axis$forest + cells$points))
  top <- 0.5 + max(lengths(strsplit(cells$text, "\n", fixed = TRUE)))
  rule <- function(x, xend, y, yend, ...) {
    ggplot2::annotate("segment", x = x, xend = xend, y = y, yend = yend, linewidth = 0.3, ...)
  }
  scale <- if (is_log) ggplot2::scale_x_log10 else ggplot2::scale_x_continuous
  middle <- (axis$left + axis$forest / 2) / (axis$left + axis$forest + axis$right)
  on_axis <- if (is_log) log else identity
  null_share <- (on_axis(axis$null) - on_axis(ends[1])) / diff(on_axis(ends))
  has_favours <- nzchar(texts$favours_left) || nzchar(texts$favours_right)
  lower <- ggplot2::margin(t = 3 + 15 * has_favours)
  ggplot() +
    ggplot2::annotate(
      "rect",
      xmin = ends[1], xmax = ends[2], ymin = -tables$bands$end, ymax = -tables$bands$start,
      fill = "#eef1f5"
    ) +
    rule(ends[1], ends[2], 0.5, 0.5) +
    rule(axis$low, axis$high, bottom, bottom) +
    rule(axis$null, axis$null, 0.5, bottom) +
    rule(
      axis$everyone, axis$everyone, 0.5, bottom,
      colour = blue, linetype = "dashed", na.rm = TRUE
    ) +
    forest_marks(tables$marks, at(c(1, axis$forest - 1))) +
    favours_labels(texts, axis, null_share, bottom) +
    fitted_text(
      aes(
        .data$x, pmin(-.data$line, 0.7), label = .data$text, hjust = .data$align,
        vjust = ifelse(.data$line < 0, 0, 0.5), fontface = ifelse(.data$bold, "bold", "plain")
      ),
      cells, axis$font, axis$left + axis$forest + axis$right
    ) +
    scale(breaks = tables$ticks$at, labels = tables$ticks$text) +
    ggplot2::coord_cartesian(ends, c(bottom, top), expand = FALSE, clip = "off") +
    labs(title = unless_empty(texts$title), x = texts$x, y = NULL, caption = texts$caption) +
    plain_theme() +
    theme(
      axis.line = element_blank(), axis.ticks.y = element_blank(), axis.text.y = element_blank(),
      axis.text.x = element_text(size = axis$font), plot.title = element_text(face = "bold"),
      axis.title.x = element_text(size = axis$font, hjust = middle, margin = lower),
      plot.caption = element_text(size = axis$font - 0.5, hjust = 0, lineheight = 1.1)
    )
}

# Text that shrinks if the panel is drawn narrower than so many `points`, so that no two columns
# collide. R's fonts are about a tenth narrower than the one that the layout allows for.
fitted_text <- function(mapping, cells, font, points) {
  geom <- ggplot2::ggproto(NULL, ggplot2::GeomText, draw_panel = function(data, ...) {
    text <- ggplot2::GeomText$draw_panel(data, ...)
    grid::delayGrob(
      {
        width <- grid::convertWidth(grid::unit(1, "npc"), "pt", valueOnly = TRUE)
        grid::grobTree(text, gp = grid::gpar(cex = min(1, width / (0.9 * points))))
      },
      list(text = text, points = points)
    )
  })
  ggplot2::layer(
    geom, "identity", cells, mapping, "identity",
    params = list(size = font / ggplot2::.pt, lineheight = 0.95)
  )
}

# They stand below the ticks' labels, each with an arrow that points away from no effect.
favours_labels <- function(texts, axis, null_share, bottom) {
  points <- function(x) grid::unit(x, "pt")
  label <- function(text, sign) {
    if (!nzchar(text)) {
      return(NULL)
    }
    font <- grid::gpar(fontsize = axis$font)
    null <- grid::unit(null_share, "npc")
    words <- grid::textGrob(text, null + points(4 * sign), points(-20), hjust = sign < 0, gp = font)
    start <- null + points(7 * sign) + sign * grid::grobWidth(words)
    arrow <- grid::segmentsGrob(
      start, points(-20), start + points(8 * sign), points(-20),
      arrow = grid::arrow(length = points(2.5)), gp = grid::gpar(lwd = 0.8)
    )
    ggplot2::annotation_custom(grid::grobTree(words, arrow), ymin = bottom, ymax = bottom)
  }
  list(label(texts$favours_left, -1), label(texts$favours_right, 1))
}

# A diamond for everyone, squares that grow with the rows, and arrows where an interval runs on.
# They start at the points just `inside` the axis, since an interval may lie wholly beyond it.
forest_marks <- function(marks, inside) {
  ends <- marks[!is.na(marks$low), ]
  everyone <- marks[marks$kind == "everyone", ]
  marks <- marks[marks$kind != "everyone", ]
  is_own <- marks$kind == "own"
  marks$colour <- ifelse(is_own, blue, orange)
  marks$shape <- ifelse(is_own, 15, 16)
  marks$size <- ifelse(is_own, 0.42 * sqrt(5 + 42 * marks$share), 1.4)
  ranges <- marks[!is.na(marks$low), ]
  tip <- ggplot2::arrow(length = ggplot2::unit(3, "pt"), type = "closed")
  arrows <- function(rows, from, to) {
    ggplot2::geom_segment(
      aes(rep(from, nrow(rows)), -.data$line, xend = .data[[to]], yend = -.data$line),
      rows, colour = ifelse(rows$kind == "shrunken", orange, blue), linewidth = 0.35, arrow = tip
    )
  }
  list(
    ggplot2::annotate(
      "polygon",
      x = unlist(everyone[c("low", "estimate", "high", "estimate")]), y = c(0, 0.36, 0, -0.36),
      fill = blue, na.rm = TRUE
    ),
    ggplot2::geom_linerange(
      aes(y = -.data$line, xmin = .data$low, xmax = .data$high, colour = .data$colour),
      ranges, linewidth = 0.35
    ),
    arrows(ends[ends$runs_left, ], inside[1], "low"),
    arrows(ends[ends$runs_right, ], inside[2], "high"),
    ggplot2::geom_point(
      aes(
        .data$estimate, -.data$line,
        colour = .data$colour, shape = .data$shape, size = .data$size
      ),
      marks[!is.na(marks$estimate), ]
    ),
    ggplot2::scale_colour_identity(), ggplot2::scale_shape_identity(),
    ggplot2::scale_size_identity()
  )
}

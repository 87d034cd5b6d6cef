# Draw the tables and texts that Python gives for each kind of plot. See sigtest/report/plots.

#' @importFrom ggplot2 aes element_blank element_text ggplot labs theme
#' @importFrom rlang .data
NULL

blue <- "#1f5fa8"
orange <- "#c8551b"
grey <- "#6b6b6b"
text_size <- 9 / ggplot2::.pt

plain_theme <- function() {
  ggplot2::theme_classic(base_size = 11) + theme(
    plot.title = element_text(size = 11), plot.subtitle = element_text(size = 10),
    plot.title.position = "plot", axis.text = element_text(colour = "black"),
    legend.position = "top", plot.caption = element_text(hjust = 0, colour = "grey30"),
    plot.caption.position = "plot"
  )
}

# White for 0, blue for 1 and orange for -1.
tint <- function(value, depth = 0.35) {
  ramp <- grDevices::colorRamp(c(orange, "white", blue))
  grDevices::rgb(ramp((1 + depth * value) / 2), maxColorValue = 255)
}

unless_empty <- function(text) {
  if (nzchar(text)) text
}

draw_forest <- function(tables, texts) {
  effects <- tables$effects
  axis <- tables$axis
  effects$y <- -seq_len(nrow(effects))
  numbers <- ggplot2::dup_axis(
    name = NULL, breaks = c(-0.4, effects$y), labels = c(texts$numbers, effects$text)
  )
  # An infinite limit runs to the edge of the panel.
  ggplot(effects, aes(.data$estimate, .data$y, colour = .data$main)) +
    ggplot2::geom_vline(xintercept = 0, linetype = "dotted") +
    (if (axis$margin != 0) ggplot2::geom_vline(xintercept = axis$margin, linetype = "dashed")) +
    ggplot2::geom_linerange(
      aes(xmin = .data$conf.low, xmax = .data$conf.high, linewidth = .data$main),
      data = function(rows) rows[!is.na(rows$conf.low), ]
    ) +
    ggplot2::geom_point(data = function(rows) rows[!is.na(rows$estimate), ], size = 2.5) +
    ggplot2::scale_colour_manual(values = c("TRUE" = blue, "FALSE" = grey), guide = "none") +
    ggplot2::scale_linewidth_manual(values = c("TRUE" = 1.1, "FALSE" = 0.6), guide = "none") +
    ggplot2::scale_y_continuous(
      breaks = effects$y, labels = paste0(effects$label, " (n = ", effects$rows, ")"),
      sec.axis = numbers
    ) +
    ggplot2::coord_cartesian(c(axis$low, axis$high), c(min(effects$y) - 0.6, -0.2), FALSE) +
    labs(title = unless_empty(texts$title), caption = texts$note, x = texts$x, y = NULL) +
    plain_theme() +
    theme(
      axis.line.y = element_blank(), axis.ticks.y = element_blank(),
      axis.text.y.right = element_text(hjust = 1)
    )
}

# The numbers at risk hang below the axis, in room that a blank caption keeps free, so that the
# result is one ggplot.
draw_survival <- function(tables, texts) {
  groups <- unique(tables$curves$group)
  arms <- tables$arms
  tables <- lapply(tables[c("curves", "censored", "at_risk", "axis")], function(table) {
    if (!is.null(table$group)) table$group <- factor(table$group, groups)
    if (!is.null(table$arm)) table$arm <- factor(table$arm, arms$arm)
    table
  })
  below <- function(text, row) paste0(strrep("\n", 3 + row), text)
  counts <- tables$at_risk
  counts$text <- below(format(counts$at_risk, big.mark = ",", trim = TRUE), as.integer(counts$arm))
  names <- data.frame(
    group = factor(groups[1], groups),
    text = below(paste0(c("Number at risk", arms$label), "    "), 0:2)
  )
  style <- list(size = text_size, vjust = 1, lineheight = 1.05, inherit.aes = FALSE)
  hang <- function(...) do.call(ggplot2::geom_text, c(list(...), style))
  by_arm <- function(scale, values) scale(NULL, values = values, labels = arms$label, drop = FALSE)
  ggplot(tables$curves, aes(.data$time, .data$survival, colour = .data$arm)) +
    ggplot2::geom_vline(xintercept = tables$axis$horizon, linetype = "dotted") +
    ggplot2::geom_step(aes(linetype = .data$arm), linewidth = 0.6) +
    (if (nrow(tables$censored)) {
      ggplot2::geom_point(data = tables$censored, shape = "|", size = 1.8, show.legend = FALSE)
    }) +
    hang(aes(.data$time, -Inf, label = .data$text), counts) +
    hang(aes(-Inf, -Inf, label = .data$text), names, hjust = 1, colour = c("black", arms$colour)) +
    by_arm(ggplot2::scale_colour_manual, arms$colour) +
    by_arm(ggplot2::scale_linetype_manual, c("solid", "42")) +
    ggplot2::scale_x_continuous(breaks = unique(counts$time)) +
    ggplot2::facet_wrap("group", nrow = 1) +
    ggplot2::coord_cartesian(ylim = c(0, 1), clip = "off") +
    labs(
      title = unless_empty(texts$title), x = texts$x, y = texts$y,
      caption = paste0(strrep("\n", 5), texts$note)
    ) +
    plain_theme() +
    theme(
      strip.background = element_blank(), strip.text = element_text(size = 10, face = "bold"),
      panel.spacing = ggplot2::unit(16, "pt"),
      plot.margin = ggplot2::margin(6, 14, 6, 5 * max(nchar(c("Number at risk", arms$label))) - 22)
    )
}

draw_tree <- function(tables, texts) {
  branch <- function(mapping) ggplot2::geom_segment(mapping, colour = grey, linewidth = 0.4)
  ggplot(tables$nodes, aes(.data$x, -.data$y)) +
    branch(aes(.data$parent_x, xend = .data$parent_x, yend = -.data$parent_y)) +
    branch(aes(xend = .data$parent_x, yend = -.data$y)) +
    ggplot2::geom_label(
      aes(label = .data$label, fill = tint(.data$value)),
      size = text_size * min(1, device_inches() / unlist(tables$size)), lineheight = 1
    ) +
    ggplot2::scale_fill_identity() +
    ggplot2::coord_cartesian(c(0, tables$size$width), c(-tables$size$height, 0), clip = "off") +
    labs(title = unless_empty(texts$title), x = NULL, y = NULL) +
    plain_theme() +
    theme(axis.line = element_blank(), axis.ticks = element_blank(), axis.text = element_blank())
}

# Asking for the size would open a device where there is none.
device_inches <- function() {
  0.88 * (if (grDevices::dev.cur() > 1) grDevices::dev.size() else c(7, 7))
}

draw_importance <- function(tables, texts) {
  bars <- tables$bars
  rows <- -seq_len(nrow(bars))
  plot <- ggplot(bars) + labs(
    title = unless_empty(texts$title), caption = unless_empty(texts$note), x = texts$x, y = NULL
  )
  if (nrow(bars)) {
    plot <- plot +
      ggplot2::geom_col(aes(.data$percent, rows), fill = blue, width = 0.6, orientation = "y") +
      ggplot2::scale_x_continuous(expand = ggplot2::expansion(c(0, 0.05))) +
      ggplot2::scale_y_continuous(breaks = rows, labels = bars$label)
  }
  plot + plain_theme()
}

draw_rule <- function(tables, texts) {
  layers <- if (is.null(tables[["bars"]])) rule_points(tables, texts) else rule_bars(tables$bars)
  ggplot() +
    layers +
    marked(ggplot2::scale_x_continuous, tables$x_ticks, c(tables$cells$xmin, tables$cells$xmax)) +
    labs(
      title = unless_empty(texts$title), caption = unless_empty(texts$note), x = texts$x,
      y = texts$y
    ) +
    plain_theme() +
    theme(legend.position = "right") +
    (if (sum(nchar(tables$x_ticks$label)) > 50) {
      theme(axis.text.x = element_text(angle = 35, hjust = 1))
    })
}

rule_bars <- function(bars) {
  sides <- bars[!duplicated(bars$side), ]
  bars$group <- factor(bars$group, sides$group)
  corners <- aes(
    xmin = .data$x - .data$width / 2, xmax = .data$x + .data$width / 2,
    ymin = .data$top - .data$height, ymax = .data$top, fill = .data$group
  )
  list(
    ggplot2::geom_rect(corners, bars),
    ggplot2::scale_fill_manual(NULL, values = c(orange, "#bdbdbd", blue)[sides$side + 2]),
    ggplot2::scale_y_continuous(expand = ggplot2::expansion(c(0, 0.05)))
  )
}

rule_points <- function(tables, texts) {
  points <- tables$points
  sides <- points[!duplicated(points$side), ]
  sides <- sides[order(-sides$side), ]
  points$group <- factor(points$group, sides$group)
  is_plane <- !is.null(tables[["y_ticks"]])
  list(
    (if (is_plane) shade_plane else shade_line)(tables, texts),
    ggplot2::geom_point(
      aes(.data$x, .data$y, colour = .data$group, shape = .data$group), points,
      size = 1, alpha = 0.7
    ),
    ggplot2::scale_colour_manual(NULL, values = c(orange, grey, blue)[sides$side + 2]),
    ggplot2::scale_shape_manual(NULL, values = c(17, 4, 16)[sides$side + 2])
  )
}

shade_plane <- function(tables, texts) {
  cells <- tables$cells
  ends <- seq(tables$scale$low, 1)
  corners <- aes(
    xmin = .data$xmin, xmax = .data$xmax, ymin = .data$ymin, ymax = .data$ymax, fill = .data$value,
    # An outline of the same colour hides the seams between cells.
    colour = ggplot2::after_scale(.data$fill)
  )
  list(
    ggplot2::geom_rect(
      corners, cells[cells$value != 0, ],
      linewidth = 0.2, show.legend = c(colour = FALSE, shape = FALSE)
    ),
    ggplot2::scale_fill_gradientn(
      texts$fill,
      colours = tint(ends, tables$scale$depth), limits = range(ends),
      guide = if (all(cells$value %in% ends)) "none" else "colourbar"
    ),
    marked(ggplot2::scale_y_continuous, tables$y_ticks, c(cells$ymin, cells$ymax))
  )
}

shade_line <- function(tables, texts) {
  cells <- tables$cells
  corners <- aes(xmin = .data$xmin, xmax = .data$xmax, ymin = 0, ymax = .data$value)
  colours <- tint(sign(cells$value))
  list(
    ggplot2::geom_rect(corners, cells, fill = colours, colour = colours, linewidth = 0.2),
    ggplot2::expand_limits(y = c(tables$scale$low, 1))
  )
}

marked <- function(scale, ticks, edges) {
  marks <- if (nrow(ticks)) list(breaks = ticks$at, labels = ticks$label)
  do.call(scale, c(marks, list(limits = range(edges), expand = c(0, 0))))
}

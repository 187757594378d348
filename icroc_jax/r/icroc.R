# icroc_jax from R. See the manual's page on R.
# This file converts, and computes nothing. Every column crosses to Python as doubles, in which NA survives.

icroc_evaluate <- NULL
icroc_validate <- NULL
icroc_screen <- NULL
icroc_plan <- NULL
icroc_develop <- NULL
icroc_load_model <- NULL

local({
  bridge <- function() reticulate::import("icroc_jax.r.bridge", convert = FALSE)
  refuse <- function(...) stop(..., call. = FALSE)
  is_date <- function(x) inherits(x, c("Date", "POSIXt"))
  text_of <- function(expression) paste(trimws(deparse(expression, width.cutoff = 500L)), collapse = " ")
  calls <- function(expression, ...) is.call(expression) && text_of(expression[[1]]) %in% c(...)

  # do.call puts the data themselves where their names would stand, and those must not reach a report.
  MOST_QUOTED <- 10
  holds_data <- function(x) {
    if (is.call(x)) return(any(vapply(as.list(x), holds_data, NA)))
    !is.name(x) && (is.function(x) || is.data.frame(x) || length(unlist(x)) > MOST_QUOTED)
  }
  quoted <- function(expression, otherwise = "...") if (holds_data(expression)) otherwise else text_of(expression)

  # The arguments that hold a value for each subject. They are looked for in `data` first, as lm's weights are.
  COLUMNS <- c("weights", "cluster", "by", "cause", "competing_time", "last_time", "died", "count", "subject", "origin")
  FRAMES <- c("covariates", "strata")

  TIMES <- c("competing_time", "last_time", "origin", "times", "visit_every", "assessments") # and the Surv's

  # A difftime keeps its unit if it is a `time`. As a marker or a covariate it is its number.
  column <- function(x, name = NULL, time = FALSE) {
    if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
    if (is.list(x) || NCOL(x) > 1) refuse("'", name, "' must be one column.")
    if (anyNA(levels(x))) x <- factor(x, setdiff(levels(x), NA)) # addNA makes a level of the missing
    kind <- if (is.ordered(x)) "ordered" else if (is.factor(x)) "factor" else "numbers"
    if (is.character(x) || is.logical(x) || inherits(x, "integer64")) {
      kind <- "text"
      x <- factor(as.character(x))
    } else if (is_date(x)) { # by the clock on the wall, so that a Date and a POSIXct agree
      kind <- "dates"
      x <- as.POSIXct(format(x, "%Y-%m-%d %H:%M:%S"), tz = "UTC")
    } else if (time && inherits(x, "difftime")) {
      kind <- "durations"
      x <- as.double(x, units = "secs")
    }
    bridge()$column(kind, array(as.double(unclass(x))), as.list(enc2utf8(as.character(levels(x)))), name)
  }

  frame <- function(x, rows = NULL, time = FALSE) {
    if (is.matrix(x) && !is.numeric(x)) x <- as.data.frame(x)
    names <- as.character(if (is.matrix(x)) colnames(x) else names(x))
    if (is.data.frame(x) && all(vapply(x, function(y) is.numeric(y) && !is.object(y), NA))) x <- as.matrix(x)
    values <- if (is.matrix(x)) matrix(as.double(x), nrow(x)) else unname(Map(column, x, names, time))
    bridge()$frame(values, as.list(enc2utf8(names)), if (!is.null(rows)) as.list(rows))
  }

  option <- function(x, name) {
    if (is.data.frame(x)) return(frame(x, time = name %in% TIMES))
    if (!is.function(x) && !is.environment(x) && anyNA(x, recursive = TRUE)) refuse(name, " holds NA.")
    if (name %in% TIMES && inherits(x, "difftime")) return(column(x, name, time = TRUE))
    by_marker <- name == "cutoffs" && !is.null(names(x)) && !all(endsWith(names(x), "%")) # as quantile's are
    if (is.factor(x)) as.character(x) else if (by_marker) split_by_name(x) else x
  }

  split_by_name <- function(x) lapply(split(unname(x), names(x)), unlist)

  # In a formula, a - b and a^2 both mean a. Only after a dot is the minus likely to be meant so.
  is_arithmetic <- function(side, dotted) {
    if (calls(side, "+", "(", if (dotted) "-")) return(any(vapply(as.list(side)[-1], is_arithmetic, NA, dotted)))
    calls(side, "-", "/", "^")
  }

  is_interaction <- function(side) {
    if (calls(side, "+", "-", "(")) any(vapply(as.list(side)[-1], is_interaction, NA)) else calls(side, "*", ":", "%in%")
  }

  # The terms of a formula's right side, by name. A dot leaves out the columns that are `taken`.
  terms_of <- function(formula, data, taken = NULL) {
    side <- formula[[length(formula)]]
    if (is_interaction(side)) {
      refuse("Make an interaction a term of its own, as in ~ a + b + I(a * b). For a factor's, make a column first.")
    }
    if (is_arithmetic(side, "." %in% all.vars(side))) {
      refuse("Join the columns of a formula with +. For arithmetic use I(), as in ~ I(", quoted(side), ").")
    }
    if ("offset" %in% setdiff(all.names(side), all.vars(side))) refuse("A marker has no offset. Add the two, as in ~ I(a + b).")
    others <- if (is.list(data)) data[!names(data) %in% setdiff(taken, all.vars(side))] else data
    expressions <- lapply(attr(stats::terms(formula, data = others), "term.labels"), str2lang)
    names(expressions) <- vapply(expressions, function(x) if (is.name(x)) as.character(x) else text_of(x), "")
    if (any(grepl("^(survival::)?(strata|cluster)\\(", names(expressions)))) {
      refuse("Give strata and clusters as arguments, as in cluster = id, and not in the formula.")
    }
    lapply(expressions, eval, data, environment(formula))
  }

  named_in <- function(data, names) {
    if (!all(names %in% names(data))) refuse("data has no column '", setdiff(names, names(data))[1], "'.")
    as.list(data)[names]
  }

  # An argument that is a column, its name, a formula such as ~ site + age, or a data frame.
  columns_of <- function(name, expression, data, value_among) {
    if (name %in% FRAMES && calls(expression, "+", "c") && any(all.vars(expression) %in% names(data))) {
      refuse("For several columns write a formula, as in ", name, " = ~ ", paste(all.vars(expression), collapse = " + "), ".")
    }
    value <- value_among(data)
    if (is.null(value) && is.call(expression)) refuse(name, " = ", quoted(expression), " is NULL. Is that column's name right?")
    if (name == "cause" && length(value) == 1 && is.atomic(value) && !value %in% names(data)) {
      refuse("cause is a column of causes. To name the event that you want, use cause_of_interest.")
    }
    if (inherits(value, "formula")) return(terms_of(value, data))
    if (is.null(value) || (is.list(value) && !is_date(value))) return(as.list(value))
    if (is.character(value) && length(value) != NROW(data) && !is.null(data)) return(named_in(data, value))
    stats::setNames(list(value), quoted(expression, name))
  }

  converted <- function(found, name) {
    if (name %in% FRAMES) return(frame(found))
    if (length(found) != 1) refuse(name, " must be one column. To cross several, use interaction().")
    value <- found[[1]]
    if (name == "origin" && length(value) == 1) return(if (is_date(value)) format(value) else value)
    column(value, names(found), name %in% TIMES)
  }

  # The further arguments: their `values` for Python, their `texts` for a report, and the columns that they have `taken`.
  further <- function(analysis, own, where) {
    expressions <- eval(eval(quote(substitute(alist(...))), own))
    if (length(expressions) && (is.null(names(expressions)) || !all(nzchar(names(expressions))))) {
      refuse("Name each further argument.")
    }
    unknown <- reticulate::py_to_r(bridge()$unknown_argument(analysis, as.list(names(expressions))))
    if (!is.null(unknown)) refuse(unknown)
    found <- list(values = list(), texts = character(), taken = character())
    markers <- as.list(stats::setNames(nm = all.vars(own$formula))) # so that lower_is_worse needs no quotes
    for (name in names(expressions)) {
      expression <- expressions[[name]]
      # An argument that a wrapper passed on was not written `where` we were called, so R evaluates it if it can.
      value_among <- function(known) {
        if (any(all.vars(expression) %in% names(known))) eval(expression, known, where)
        else eval(call("...elt", match(name, names(expressions))), own)
      }
      if (name %in% c(COLUMNS, FRAMES)) {
        columns <- columns_of(name, expression, own$data, value_among)
        if (length(columns)) found$values[[name]] <- converted(columns, name)
        found$taken <- c(found$taken, names(columns), all.vars(expression))
      } else {
        value <- value_among(if (name %in% c("lower_is_worse", "baseline", "log")) markers)
        if (name == "baseline" && inherits(value, "formula")) value <- names(terms_of(value, own$data))
        if (name == "penalty" && analysis == "develop" && is.null(value)) value <- "none"
        if (!is.null(value)) found$values[[name]] <- option(value, name)
        if (!holds_data(value)) expression <- value
      }
      found$texts[name] <- quoted(expression)
    }
    found
  }

  time_and_status <- function(time, status, names) {
    absent <- which(is.na(as.vector(status)))
    if (length(absent)) refuse("'", names[2], "' is NA in row ", absent[1], ". Correct it, or leave the row out.")
    columns <- list(time = column(time, names[1], TRUE), event = column(status, names[2]))
    list("from_time_event", c(columns, if (is.numeric(status) && setequal(c(1, status), 1:2)) list(event_is = 2)))
  }

  MOST_STATUSES <- 10 # a column with more values is a time
  is_time <- function(x) {
    if (is.numeric(x)) length(unique(x)) > MOST_STATUSES || any(is.infinite(x)) else is_date(x) || inherits(x, "difftime")
  }

  # survival's Surv takes no dates, recodes the status, and makes one NA of a subject who was never seen and of bounds
  # in the wrong order. So in a formula, the columns are passed on as they stand.
  as_written <- function(time, time2, event, type = "", ...) {
    call <- match.call()
    name <- function(argument) quoted(call[[argument]], argument)
    if (type == "interval2") {
      bounds <- list(left = column(time, name("time"), TRUE), right = column(time2, name("time2"), TRUE))
      return(list("from_intervals", bounds))
    }
    if (type %in% c("", "right", "mstate") && xor(missing(time2), missing(event)) && !...length()) {
      status <- if (missing(event)) time2 else event
      if (is_time(status)) {
        refuse("The Surv's second column is no status. The time comes first; if the two are bounds, add type = \"interval2\".")
      }
      names <- c(name("time"), name(if (missing(event)) "time2" else "event"))
      return(time_and_status(time, if (type == "mstate") as.factor(status) else status, names))
    }
    call[[1]] <- quote(survival::Surv)
    eval(call, parent.frame())
  }

  # The name of a layout, and its columns.
  outcome_of <- function(formula, data) {
    call <- formula[[2]]
    name <- quoted(call, "Surv")
    if (calls(call, "Surv", "survival::Surv")) call[[1]] <- as_written
    y <- eval(call, data, environment(formula))
    if (identical(class(y), "list")) return(y)
    if (!inherits(y, "Surv")) refuse("The left side of the formula must be a Surv.")
    made_from <- attr(y, "inputAttributes")
    states <- c(c(made_from$event$levels, "censored")[1], attr(y, "states"))
    values <- matrix(as.double(unclass(y)), nrow(y))
    list("surv", list(name = name, kind = attr(y, "type"), states = as.list(states), matrix = values,
                      unit = c(made_from$time$units, "")[1]))
  }

  as_table <- function(columns) {
    plain <- function(x) if (is.list(x)) unlist(lapply(x, function(y) if (is.null(y)) NA else y)) else as.vector(x)
    table <- as.data.frame(lapply(columns, plain), stringsAsFactors = FALSE)
    table[is.na(table)] <- NA # and not NaN
    table
  }

  path_of <- function(x, name) {
    if (!is.character(x) || length(x) != 1 || is.na(x) || !nzchar(x)) refuse(name, " must be one path to write to.")
    path.expand(x)
  }

  # For one of the three functions, from its `own` environment. `assessed` makes the arguments that are special to it.
  analyse <- function(analysis, own, where, assessed, run = function(...) bridge()$run(analysis, ...)) {
    formula <- own$formula
    if (!inherits(formula, "formula") || length(formula) != 3) {
      refuse("Give a formula such as Surv(left, right, type = \"interval2\") ~ marker.")
    }
    more <- further(analysis, own, where)
    given <- c(assessed(terms_of(formula, own$data, more$taken), more$values), list(times = option(own$times, "times")))
    outcome <- outcome_of(formula, own$data)

    tables <- lapply(c(data = "data", markers = "markers"), function(name) if (!is.null(own[[name]])) {
      quoted(eval(call("substitute", as.name(name)), own))
    })
    texts <- c(unlist(tables), times = quoted(own$times), more$texts)
    command <- sprintf("icroc_%s(%s)", analysis, toString(c(quoted(formula), paste(names(texts), "=", texts))))
    answer(analysis, own, command, function(files) run(outcome[[1]], outcome[[2]], c(given, more$values), files))
  }

  raised <- function(found) {
    found <- reticulate::py_to_r(found)
    for (text in found$warnings) warning(text, call. = FALSE)
    if (!is.null(found$error)) stop(errorCondition(found$error, rows = as.vector(found$rows), class = "icroc_error"))
    found
  }

  answer <- function(analysis, own, command, run) {
    files <- Filter(Negate(is.null), list(report = own[["report"]], save = own[["save"]], save_model = own[["save_model"]]))
    found <- raised(run(c(Map(path_of, files, names(files)), call = command)))
    about <- list(text = found$text, warnings = as.character(found$warnings), settings = found$settings, data = found$data)
    about$model <- found$model
    if (length(found$methods)) about$protocol <- paste(found$methods, collapse = " ")
    structure(c(list(tables = lapply(found$tables, as_table)), about), class = c(paste0("icroc_", analysis), "icroc"), source = found$source)
  }

  some <- function(terms) if (length(terms)) terms else refuse("The formula names no marker.")

  icroc_evaluate <<- function(formula, data = NULL, times = NULL, ..., report = NULL, save = NULL) {
    analyse("evaluate", environment(), parent.frame(), function(terms, more) list(marker = frame(some(terms))))
  }

  icroc_validate <<- function(formula, data = NULL, times = NULL, ..., report = NULL, save = NULL) {
    analyse("validate", environment(), parent.frame(), function(terms, more) {
      list(risk = Map(function(x, name) if (NCOL(x) > 1) frame(x) else column(x, name), some(terms), names(terms)))
    })
  }

  panel_of <- function(markers, data, more) {
    if (is.matrix(markers)) colnames(markers) <- colnames(markers, do.NULL = FALSE, prefix = "")
    own_names <- function(x) if (!is.data.frame(x) || is.character(attr(x, "row.names"))) rownames(x)
    rows <- own_names(markers)
    by_position <- is.null(more[["subject"]])
    if (by_position && !is.null(rows) && setequal(rows, own_names(data)) && !identical(rows, own_names(data))) {
      refuse("data and markers have their row names in different orders. Match them with subject = rownames(data).")
    }
    # Python counts unnamed rows from 0, and takes a first column of text for their names.
    has_ids <- is.data.frame(markers) && is.null(rows) && length(markers) && !is.numeric(markers[[1]]) && !anyDuplicated(markers[[1]])
    frame(markers, if (!by_position && !has_ids) rownames(markers, do.NULL = FALSE, prefix = ""))
  }

  icroc_develop <<- function(formula, data = NULL, times = NULL, ..., panel = NULL, report = NULL, save = NULL, save_model = NULL) {
    analyse("develop", environment(), parent.frame(), function(terms, more) {
      # The model keeps each term by its text, so a term must give the same value whoever else is in the data.
      pooled <- grepl("\\b(scale|mean|median|sd|rank|quantile|poly|ns|bs|cut)\\(", names(terms)) & !names(terms) %in% names(data)
      if (any(pooled)) refuse("'", names(terms)[pooled][1], "' may depend on the other patients. Make it a column of data first.")
      given <- if (length(terms) || is.null(panel)) list(predictors = frame(some(terms)))
      if (is.null(panel)) return(given)
      c(given, list(panel = if (is.character(panel) && length(panel) == 1) path.expand(panel) else panel_of(panel, data, more)))
    })
  }

  icroc_load_model <<- function(path) {
    if (!file.exists(path)) refuse("There is no file '", path, "'.")
    structure(list(model = paste(readLines(path, encoding = "UTF-8", warn = FALSE), collapse = "\n")), class = "icroc_model")
  }

  # A term such as log(bili) is worked out from its name, with plain arithmetic alone, as a model's file runs no code.
  ARITHMETIC <- c("I", "(", "+", "-", "*", "/", "^", "<", ">", "<=", ">=", "==", "!=", "&", "|", "!", "log", "log2", "log10", "log1p",
                  "sqrt", "exp", "abs", "pmin", "pmax", "ifelse", "factor", "as.factor", "as.numeric")
  predicted <- function(object, newdata, times, as_read = character(), ...) {
    if (missing(newdata) || missing(times)) refuse("Give newdata and times.")
    newdata <- as.data.frame(newdata, check.names = FALSE)
    columns <- list()
    for (name in raised(bridge()$predictors_of(object$model))$names) {
      columns[[name]] <- if (name %in% names(newdata)) newdata[[name]] else tryCatch(
        eval(str2lang(name), newdata, list2env(mget(ARITHMETIC, baseenv()), parent = emptyenv())),
        error = function(e) refuse("The model needs '", name, "'. Give newdata a column of that name.")
      )
    }
    risks <- raised(bridge()$predict(object$model, frame(columns), array(as.double(times)), as.list(as_read)))$risks
    structure(risks, dimnames = list(rownames(newdata), times))
  }

  icroc_screen <<- function(formula, data = NULL, times = NULL, markers = NULL, ..., report = NULL, save = NULL) {
    analyse("screen", environment(), parent.frame(), function(terms, more) {
      if (is.null(markers)) return(list(in_data = frame(some(terms))))
      if (length(terms)) refuse("Give the panel in the formula or as markers, and not in both.")
      if (is.character(markers) && !is.matrix(markers)) {
        is_file <- length(markers) == 1 && !markers %in% names(data)
        return(if (is_file) list(markers = path.expand(markers)) else list(in_data = frame(named_in(data, markers))))
      }
      list(markers = panel_of(markers, data, more))
    })
  }

  icroc_plan <<- function(n = NULL, time, auc = NULL, risk = NULL, visit_every, follow_up, dropout = 0, missed = 0, jitter = 0.1,
                          shape = 1, null = 0.5, other_auc = NULL, correlation = 0.5, power = NULL, width = NULL,
                          unit = NULL, n_studies = 1000, rng = 0, pilot = NULL, data = NULL, ..., report = NULL, save = NULL) {
    if (missing(time) || missing(visit_every) || missing(follow_up)) refuse("Give time, visit_every and follow_up.")
    own <- environment()
    names <- setdiff(names(formals(sys.function())), c("pilot", "data", "...", "report", "save"))
    asked <- Filter(Negate(is.null), Map(option, mget(names, own), names))
    typed <- as.list(match.call())[-1]
    command <- sprintf("icroc_plan(%s)", toString(paste(names(typed), "=", vapply(typed, quoted, ""))))
    run <- function(layout, outcome, arguments, files) bridge()$run_plan(asked, layout, outcome, arguments, utils::modifyList(files, list(call = command)))
    if (is.null(pilot)) {
      more <- list(...)
      if (!is.null(data)) refuse("data is for a pilot: give its formula as pilot.")
      if ("seed" %in% names(more)) refuse("icroc_plan() has no argument seed. Did you mean rng?")
      if (!all(names(more) %in% "overwrite") || (length(more) && is.null(names(more)))) {
        refuse("Without a pilot, icroc_plan() has no argument ", toString(setdiff(names(more), "overwrite")), ".")
      }
      return(answer("plan", own, command, function(files) run(NULL, NULL, c(more, list(show_rows = FALSE)), files)))
    }
    if (!inherits(pilot, "formula")) refuse("pilot must be a formula, as in Surv(left, right, type = \"interval2\") ~ marker, with its data.")
    formula <- pilot
    times <- time
    found <- analyse("evaluate", own, parent.frame(), function(terms, more) list(marker = frame(some(terms))), run)
    structure(found, class = c("icroc_plan", "icroc"))
  }

  table_of <- function(x, name) {
    if (name %in% names(x$tables)) return(x$tables[[name]])
    if (reticulate::py_is_null_xptr(attr(x, "source"))) {
      refuse("A result from another R session has only the tables ", toString(names(x$tables)), ". Run the analysis again.")
    }
    as_table(raised(bridge()$table(attr(x, "source"), name))$columns)
  }

  main_table <- function(x) intersect(c("auc", "results", "screen", "plan"), names(x$tables))

  # The rows whose columns have these values, where any are given.
  narrowed <- function(table, ...) {
    wanted <- Filter(Negate(is.null), list(...))
    for (name in names(wanted)) {
      if (!all(wanted[[name]] %in% table[[name]])) refuse(name, " must be among ", toString(unique(table[[name]])), ".")
      table <- table[table[[name]] %in% wanted[[name]], ]
    }
    table
  }

  # The columns that say what a row is of.
  NAMING <- c("marker", "model", "reference", "term", "by", "group", "landmark", "measure", "threshold", "cutoff", "time")

  MOST_BANDS <- 4 # more would hide each other

  # A line for each combination of the columns `by`, over grey `guides`, each of which is a list of x and y.
  curves <- function(table, x, y, by, guides, place, axes, more, label = function(rows) "") {
    groups <- do.call(paste, c(unname(table[by]), sep = ", t = "))
    groups <- split(table, factor(groups, unique(groups)))
    style <- list(col = grDevices::palette.colors()[c(6, 7, 4, 8, 2, 3, 1)], lty = seq_along(groups), lwd = 2)
    style <- lapply(utils::modifyList(style, more)[names(style)], rep_len, length(groups))
    frame <- c(list(x = table[[x]], y = table[[y]], type = "n"), axes)
    do.call(graphics::plot, utils::modifyList(frame, more[!names(more) %in% names(style)]))
    for (guide in guides) graphics::lines(guide, col = "grey60", lty = if (all(guide$y == 0)) 3 else 1)
    for (i in seq_along(groups)) {
      rows <- groups[[i]]
      few <- nrow(rows) < 4
      if (length(groups) <= MOST_BANDS && !is.null(rows$ci_low)) {
        shade <- grDevices::adjustcolor(style$col[i], if (few) 1 else 0.15)
        if (few) graphics::segments(rows[[x]], rows$ci_low, y1 = rows$ci_high, col = shade)
        else graphics::polygon(c(rows[[x]], rev(rows[[x]])), c(rows$ci_low, rev(rows$ci_high)), col = shade, border = NA)
      }
      graphics::lines(rows[[x]], rows[[y]], type = if (few) "o" else "l", col = style$col[i], lty = style$lty[i], lwd = style$lwd[i])
    }
    labels <- paste0(names(groups), vapply(groups, label, ""), ifelse(vapply(groups, function(g) any(g$thin), NA), ", thin", ""))
    named <- setdiff(names(guides), "")
    kinds <- if (is.character(style$lty)) c("solid", "dotted") else c(1, 3)
    graphics::legend(place, c(labels, named), col = c(style$col, rep("grey60", length(named))), bty = "n",
                     lty = c(style$lty, kinds[seq_along(named)]), lwd = c(style$lwd, rep(1, length(named))))
  }

  DIAGONAL <- list(list(x = 0:1, y = 0:1))

  methods <- list(
    print.icroc = function(x, ...) {
      cat(x$text, "\n", sep = "")
      for (text in x$warnings) cat("", strwrap(paste("Warning:", text), 100), sep = "\n")
      invisible(x)
    },
    as.data.frame.icroc = function(x, row.names = NULL, optional = FALSE, ..., table = main_table(x)) {
      table_of(x, if (is.character(row.names) && length(row.names) == 1) row.names else table)
    },
    confint.icroc = function(object, parm, level = NULL, ..., table = NULL) {
      if (is.null(table)) table <- if (inherits(object, "icroc_develop")) "coefficients" else main_table(object)
      rows <- table_of(object, table)
      if (table == "coefficients") { # the rows and the scale of coef
        rows <- rows[rows$cause == rows$cause[1], ]
        rows[c("ci_low", "ci_high")] <- log(rows[c("ci_low", "ci_high")])
      }
      if (is.null(rows$ci_low)) refuse("The table '", table, "' has no intervals.")
      made_at <- object$settings$confidence_level
      if (!is.null(level) && !isTRUE(all.equal(level, made_at))) {
        refuse("The intervals are at ", made_at, ". Run the analysis again with confidence_level = ", level, ".")
      }
      keys <- rows[intersect(NAMING, names(rows))]
      if (!is.null(keys$time)) keys$time <- paste("t =", keys$time)
      labels <- apply(as.matrix(format(keys, trim = TRUE, justify = "none")), 1, function(row) toString(row[!row %in% c("NA", "<NA>", "")]))
      bounds <- cbind(rows$ci_low, rows$ci_high)
      dimnames(bounds) <- list(unname(labels), paste(100 * (1 + c(-1, 1) * made_at) / 2, "%"))
      if (missing(parm)) return(bounds)
      chosen <- if (is.character(parm)) which(labels %in% parm | Reduce(`|`, lapply(keys, `%in%`, parm))) else parm
      if (!length(chosen)) refuse("parm names no row. The first is '", labels[1], "'.")
      bounds[chosen, , drop = FALSE]
    },
    summary.icroc = function(object, ...) as.data.frame(object, ...),
    plot.icroc_evaluate = function(x, kind = c("roc", "auc"), ..., marker = NULL, time = NULL) {
      with_area <- function(rows) {
        area <- merge(rows[1, c("marker", "time")], x$tables$auc)[1, ]
        sub(" (NA to NA)", "", sprintf(": AUC %.2f (%.2f to %.2f)", area$auc, area$ci_low, area$ci_high), fixed = TRUE)
      }
      if (match.arg(kind) == "roc") {
        table <- narrowed(x$tables$roc, marker = marker, time = time)
        axes <- list(xlab = "1 - specificity", ylab = "Sensitivity")
        rates <- c("false_positive_rate", "true_positive_rate")
        curves(table, rates[1], rates[2], c("marker", "time"), DIAGONAL, "bottomright", axes, list(...), with_area)
      } else {
        table <- narrowed(x$tables[[if (is.null(x$tables$over_time)) "auc" else "over_time"]], marker = marker, time = time)
        axes <- list(xlab = "Time", ylab = "AUC", ylim = range(0.5, 1, table$auc, table$ci_low, na.rm = TRUE))
        chance <- list(list(x = range(table$time), y = c(0.5, 0.5)))
        curves(table[order(table$time), ], "time", "auc", "marker", chance, "topright", axes, list(...))
      }
      invisible(x)
    },
    plot.icroc_validate = function(x, kind = c("calibration", "net_benefit"), ..., model = NULL, time = NULL) {
      if (match.arg(kind) == "calibration") {
        table <- narrowed(x$tables$calibration, model = model, time = time)
        top <- c(0, max(table$predicted, table$observed))
        axes <- list(xlab = "Predicted risk", ylab = "Observed risk", xlim = top, ylim = top)
        curves(table, "predicted", "observed", c("model", "time"), DIAGONAL, "topleft", axes, list(...))
      } else {
        table <- narrowed(x$tables$decision_curve, model = model, time = time)
        axes <- list(xlab = "Threshold risk", ylab = "Net benefit", ylim = c(-0.15, 1) * max(table$estimate, table$treat_all))
        first <- table[table$model == table$model[1], ]
        all <- lapply(split(first, first$time), function(rows) list(x = rows$threshold, y = rows$treat_all))
        guides <- c(stats::setNames(all, rep("Treat all", length(all))), list("Treat none" = list(x = 0:1, y = c(0, 0))))
        curves(table, "threshold", "estimate", c("model", "time"), guides, "topright", axes, list(...))
      }
      invisible(x)
    },
    predict.icroc_develop = predicted,
    predict.icroc_model = predicted,
    coef.icroc_develop = function(object, ...) {
      rows <- object$tables$coefficients
      stats::setNames(rows$coefficient, rows$term)[rows$cause == rows$cause[1]]
    },
    plot.icroc_plan = function(x, kind = if (is.null(x$settings$power)) "width" else "power", ..., auc = x$tables$curves$auc[1]) {
      kind <- match.arg(kind, c("width", "power"))
      table <- narrowed(x$tables$curves, auc = auc)
      table$schedule <- sprintf("Every %g until %g: %.1f visits each", table$visit_every, table$follow_up, table$visits_each)
      table$thin <- table$thin >= 0.2
      y <- c(width = "ci_width", power = "power")[[kind]]
      axes <- list(xlab = "Patients", ylab = c(width = "Mean width of the 95% interval", power = "Power")[[kind]], ylim = c(0, max(table[[y]])))
      asked <- if (!is.null(x$settings[[kind]])) list("Asked for" = list(x = range(table$n), y = rep(x$settings[[kind]], 2)))
      curves(table, "n", y, "schedule", asked, if (kind == "width") "bottomleft" else "bottomright", axes, list(...))
      invisible(x)
    },
    plot.icroc_screen = function(x, time = x$tables$screen$time[1], ...) {
      rows <- x$tables$screen[x$tables$screen$time == time & !is.na(x$tables$screen$p_value), ]
      if (!nrow(rows)) refuse("No marker has a p-value at time ", time, ".")
      points <- list(x = rows$auc, y = -log10(rows$p_value), pch = 20, col = ifelse(rows$q_value <= 0.05, "#D55E00", "grey55"))
      axes <- list(xlab = "AUC", ylab = "-log10 p", main = paste0("Time ", time, ". In colour: q <= 0.05"))
      do.call(graphics::plot, utils::modifyList(c(points, axes), list(...)))
      invisible(x)
    }
  )
  methods$plot.icroc_develop <- methods$plot.icroc_validate
  for (name in names(methods)) registerS3method(sub("\\.icroc.*", "", name), sub(".*\\.", "", name), methods[[name]])
})

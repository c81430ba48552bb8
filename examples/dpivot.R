# Relabel a fit without leaving R. This needs the package posterior, and the command dpivot.
#
#   source("dpivot.R")
#   draws <- dpivot_relabel(fit)
#   posterior::summarise_draws(draws)
#
# fit      A fit of brms, cmdstanr or rstan, an mcmc.list of coda, or a draws object of posterior.
# ...      Options of `dpivot relabel`, a word each: dpivot_relabel(fit, "--order-by", "mu").
# store    Where to keep the result, for `dpivot report`. By default it is deleted.
# command  The path of dpivot, if R does not find it: "~/dpivot/.venv/bin/dpivot".
#
# Gives a draws_df with the fit's own names. Chains are cut to the shortest. The warnings and errors of dpivot
# become those of R.
dpivot_relabel <- function(fit, ..., store = NULL, command = "dpivot") {
  command <- path.expand(command)
  if (!nzchar(Sys.which(command))) {
    stop("R does not find ", command, ". Give its path, like command = \"~/dpivot/.venv/bin/dpivot\".")
  }
  dir.create(folder <- tempfile("dpivot"))
  on.exit(unlink(folder, recursive = TRUE))
  input <- file.path(folder, "fit.csv")
  output <- file.path(folder, "relabelled.rds")
  store <- if (is.null(store)) file.path(folder, "relabelled.zarr") else path.expand(store)

  run <- function(...) {
    logs <- file.path(folder, c("out.txt", "err.txt"))
    status <- system2(command, shQuote(c(...)), stdout = logs[1], stderr = logs[2])
    # The files that dpivot has written are about to be deleted, so its advice on them is left out.
    printed <- readLines(logs[1], encoding = "UTF-8")
    printed <- printed[!grepl(folder, printed, fixed = TRUE)]
    said <- readLines(logs[2], encoding = "UTF-8")
    said <- paste(said[!startsWith(said, "Compiling code")], collapse = "\n")  # that wait is over by now
    said <- gsub("dpivot relabel .*? -o .*?\\.zarr'?( --overwrite)?", "dpivot_relabel with", said, perl = TRUE)
    if (status != 0) stop(sub("^Error: ", "", said), call. = FALSE)
    said <- strsplit(said, "\n(?=Note: |Warning: )", perl = TRUE)[[1]]
    is_warning <- startsWith(said, "Warning: ")
    # The notes come first, so that the verdict is the last thing printed.
    if (length(shown <- c(said[!is_warning], printed))) message(paste(shown, collapse = "\n"))
    for (text in said[is_warning]) warning(sub("Warning: ", "", text), call. = FALSE)
  }

  draws <- posterior::as_draws_df(if (inherits(fit, "stanfit")) as.array(fit) else fit)
  utils::write.csv(as.data.frame(draws), input, row.names = FALSE, fileEncoding = "UTF-8")
  run("relabel", input, "-o", store, ...)
  run("export", store, "-o", output)
  relabelled <- readRDS(output)
  relabelled[order(match(names(relabelled), names(draws)))]
}

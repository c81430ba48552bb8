# Time one method of the R package label.switching. relabellers.py runs this in a folder that holds the chain.
# Usage: Rscript label_switching.R DRAWS UNITS GROUPS REFERENCE METHOD     (the reference draw counts from 1)
# It prints the seconds, and writes the permutations to a file of the method's name.
suppressMessages(library(label.switching))

arguments <- commandArgs(trailingOnly = TRUE)
name <- arguments[5]
sizes <- as.integer(arguments[1:4])
draws <- sizes[1]
units <- sizes[2]
groups <- sizes[3]
reference <- sizes[4]

read_array <- function(name, shape) array(readBin(name, "double", prod(shape)), shape)
y <- readBin("y", "double", units)
z <- read_array("z", c(draws, units))
parameters <- read_array("parameters", c(draws, groups, 3))
probabilities <- read_array("probabilities", c(draws, units, groups))

methods <- list(
  "ecr" = function() ecr(z[reference, ], z, groups),
  "ecr-iterative-1" = function() ecr.iterative.1(z, groups),
  "ecr-iterative-2" = function() ecr.iterative.2(z, groups, probabilities),
  "stephens" = function() stephens(probabilities),
  "pra" = function() pra(parameters, parameters[reference, , ]),
  "ordering" = function() aic(parameters, 1),
  "data-based" = function() dataBased(y, groups, z)
)
seconds <- system.time(result <- methods[[name]]())[["elapsed"]]
writeBin(as.double(result$permutations), name)
cat(seconds, "\n")

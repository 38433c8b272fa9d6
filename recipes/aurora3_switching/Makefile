STAGES = prepare featurize init train align tune cluster decode score
include ../recipe.mk

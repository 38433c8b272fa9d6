STAGES = prepare featurize init train tune cluster decode score
include ../recipe.mk

STAGES = prepare featurize lm init train align tune decode score
include ../recipe.mk

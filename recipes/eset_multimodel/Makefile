STAGES = prepare featurize lm init train tune decode score
include ../recipe.mk

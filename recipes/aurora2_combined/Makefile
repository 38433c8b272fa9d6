STAGES = prepare featurize init train cluster align tune decode score
include ../recipe.mk
